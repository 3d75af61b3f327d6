import { isAbsolute, sep } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describeFault } from '../domain/fault.js';
import { qualifiedName } from '../domain/object.js';
import type { Finding } from '../domain/review/change-set.js';
import { printable } from '../domain/text.js';
import type { Manifest } from '../manifest/manifests.js';
import { paint } from './terminal.js';

/** A finding as it is printed. This is the shape of `-o json`. */
export interface Located {
  severity: 'error' | 'warning';
  /** Absent for a deletion. */
  file: string | undefined;
  line: number | undefined;
  kind: string;
  namespace: string | undefined;
  name: string;
  field: string;
  rule: string;
  message: string;
}

export function locate(findings: Finding<Manifest>[]): Located[] {
  const located = findings.map(({ severity, source, object: { kind = '', metadata }, field, rule, message }) => {
    return {
      severity,
      file: source?.file,
      line: source?.lineOf(field),
      kind,
      namespace: metadata.namespace,
      name: metadata.name,
      field,
      rule,
      message,
    };
  });
  const order = new Map([...new Set(located.map(({ file }) => file))].map((file, index) => [file, index]));
  return located.sort((a, b) => (order.get(a.file) ?? 0) - (order.get(b.file) ?? 0) || (a.line ?? 0) - (b.line ?? 0));
}

export function describeFinding(finding: Located): string {
  return printable(`${finding.kind} ${qualifiedName(finding)}: ${describeFault(finding)}`);
}

export function asText(finding: Located): string {
  const { file, line, severity, rule } = finding;
  const place = file === undefined ? '' : `${printable(file)}:${line}: `;
  return `${place}${paint(severity === 'error' ? 'red' : 'yellow', severity)}: ${describeFinding(finding)} ${paint('dim', `[${rule}]`)}`;
}

/** A GitHub Actions workflow command. Escaping keeps a file name or a message from starting another. */
export function asAnnotation(finding: Located): string {
  const { severity, file, line, rule } = finding;
  const place = file === undefined ? '' : `file=${file.replace(/[%\r\n:,]/g, encodeURIComponent)},line=${line},`;
  return `::${severity} ${place}title=${rule}::${describeFinding(finding).replaceAll('%', '%25')}`;
}

export function asSarif(findings: Located[], version: string): unknown {
  const uriOf = (file: string): string =>
    isAbsolute(file) ? pathToFileURL(file).href : file.split(sep).map(encodeURIComponent).join('/');
  const rules = [...new Set(findings.map(({ rule }) => rule))].map((id) => ({ id }));
  const results = findings.map((finding) => ({
    ruleId: finding.rule,
    level: finding.severity,
    message: { text: describeFinding(finding) },
    locations:
      finding.file === undefined
        ? []
        : [
            {
              physicalLocation: { artifactLocation: { uri: uriOf(finding.file) }, region: { startLine: finding.line } },
            },
          ],
  }));
  return {
    $schema: 'https://json.schemastore.org/sarif-2.1.0.json',
    version: '2.1.0',
    runs: [{ tool: { driver: { name: 'rolegate', version, rules } }, results }],
  };
}
