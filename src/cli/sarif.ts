import { isAbsolute, sep } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Location, Log, Message, ReportingDescriptor, Result, Run } from 'sarif';
import { VERSION } from './version.js';

/** In a SARIF message, square brackets make a link and braces a placeholder. */
export function sarifText(text: string): Message {
  return { text: text.replace(/[\\[\]]/g, '\\$&').replace(/[{}]/g, '$&$&') };
}

export function sarifLocation({ file, line }: { file: string; line: number }): Location {
  const uri = isAbsolute(file) ? pathToFileURL(file).href : file.split(sep).map(encodeURIComponent).join('/');
  return { physicalLocation: { artifactLocation: { uri }, region: { startLine: line } } };
}

export function sarifLog(rules: ReportingDescriptor[], results: Result[], run: Partial<Run> = {}): Log {
  return {
    $schema: 'https://json.schemastore.org/sarif-2.1.0.json',
    version: '2.1.0',
    runs: [{ tool: { driver: { name: 'rolegate', version: VERSION, rules } }, results, ...run }],
  };
}
