import { isAbsolute, sep } from 'node:path';
import { pathToFileURL } from 'node:url';
import { VERSION } from './version.js';

/** In a SARIF message, square brackets make a link and braces a placeholder. */
export function sarifText(text: string): { text: string } {
  return { text: text.replace(/[\\[\]]/g, '\\$&').replace(/[{}]/g, '$&$&') };
}

export function sarifLocation({ file, line }: { file: string; line: number }): object {
  const uri = isAbsolute(file) ? pathToFileURL(file).href : file.split(sep).map(encodeURIComponent).join('/');
  return { physicalLocation: { artifactLocation: { uri }, region: { startLine: line } } };
}

/** `run` has what else there is to say of the run. */
export function sarifLog(rules: object[], results: object[], run: object = {}): unknown {
  return {
    $schema: 'https://json.schemastore.org/sarif-2.1.0.json',
    version: '2.1.0',
    runs: [{ tool: { driver: { name: 'rolegate', version: VERSION, rules } }, results, ...run }],
  };
}
