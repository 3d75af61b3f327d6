import { isAbsolute, sep } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Location, Log, Message, ReportingDescriptor, Result, Run } from 'sarif';
import { qualifiedName } from '../domain/kubernetes/object.js';
import { describeFault } from '../domain/values/fault.js';
import { printable } from '../domain/values/text.js';
import type { FileFault } from '../files/manifests.js';
import { VERSION } from './options.js';
import type { AdmittedFiles } from './sources.js';
import { paint } from './terminal.js';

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

/** A finding as it is printed. This is the shape of `-o json`. */
export interface Located {
  severity: 'error' | 'warning';
  /** For a deletion, where the object was in the old state. */
  file: string;
  line: number;
  /** This, `name` and `field` are empty in a finding about a whole file. */
  kind: string;
  namespace: string | undefined;
  name: string;
  field: string;
  rule: string;
  message: string;
}

export function locate({ findings, oldManifests }: AdmittedFiles, fileFaults: FileFault[] = []): Located[] {
  const aboutFiles = fileFaults.map(({ severity, file, line, rule, message }): Located => {
    return { severity, file, line, kind: '', namespace: undefined, name: '', field: '', rule, message };
  });
  const aboutObjects = findings.map(({ severity, source, object, field, rule, message }): Located => {
    const manifest = source ?? oldManifests.get(object);
    if (!manifest) throw new Error('only an object of the old files can be deleted');
    const { kind = '', metadata } = object;
    const { namespace, name } = metadata;
    return { severity, file: manifest.file, line: manifest.lineOf(field), kind, namespace, name, field, rule, message };
  });
  const located = [...aboutFiles, ...aboutObjects];
  const order = new Map([...new Set(located.map(({ file }) => file))].map((file, index) => [file, index]));
  return located.sort((a, b) => (order.get(a.file) ?? 0) - (order.get(b.file) ?? 0) || a.line - b.line);
}

export function describeFinding(finding: Located): string {
  const subject = finding.kind === '' ? '' : `${finding.kind} ${qualifiedName(finding)}: `;
  return printable(subject + describeFault(finding));
}

export function asText(finding: Located): string {
  const { file, line, severity, rule } = finding;
  const place = `${printable(file)}:${line}: `;
  return `${place}${paint(severity === 'error' ? 'red' : 'yellow', severity)}: ${describeFinding(finding)} ${paint('dim', `[${rule}]`)}`;
}

/** A GitHub Actions workflow command. Escaping keeps a file name or a message from starting another. */
export function asAnnotation(finding: Located): string {
  const { severity, file, line, rule } = finding;
  const place = `file=${file.replace(/[%\r\n:,]/g, encodeURIComponent)},line=${line},`;
  return `::${severity} ${place}title=${rule}::${describeFinding(finding).replaceAll('%', '%25')}`;
}

export function asSarif(findings: Located[]): Log {
  return sarifLog(
    [...new Set(findings.map(({ rule }) => rule))].map((id) => ({ id })),
    findings.map((finding) => ({
      ruleId: finding.rule,
      level: finding.severity,
      message: sarifText(describeFinding(finding)),
      locations: [sarifLocation(finding)],
    })),
  );
}
