import type { Log, ReportingDescriptor } from 'sarif';
import { qualifiedName } from '../domain/kubernetes/object.js';
import { describeFault } from '../domain/values/fault.js';
import { printable } from '../domain/values/text.js';
import type { FileFault } from '../files/manifests.js';
import { repositoryPath } from './repository-path.js';
import { placeInFile, sarifLog, sarifText } from './sarif.js';
import type { AdmittedFiles } from './sources.js';
import { paint } from './terminal.js';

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
  const place = `file=${printable(repositoryPath(file)).replace(/[%:,]/g, encodeURIComponent)},line=${line},`;
  return `::${severity} ${place}title=${rule}::${describeFinding(finding).replaceAll('%', '%25')}`;
}

/** GitHub demands these texts of every rule. What is wrong, and what to do, is in each result's message. */
function sarifRule(id: string): ReportingDescriptor {
  return {
    id,
    shortDescription: { text: `A manifest does not pass the rule ${id}` },
    fullDescription: { text: `rolegate check found a manifest that does not pass the rule ${id}.` },
    help: {
      text: 'An error makes rolegate check fail, and a warning does so with --strict. The message has the cause.',
    },
  };
}

/** `isComplete` says that every file could be read. */
export function asSarif(findings: Located[], isComplete: boolean): Log {
  const isError = ({ severity }: Located): number => Number(severity === 'error');
  return sarifLog({
    findings,
    byImportance: (left, right) => isError(right) - isError(left),
    rules: [...new Set(findings.map(({ rule }) => rule))].map(sarifRule),
    resultOf: (finding) => ({
      ruleId: finding.rule,
      level: finding.severity,
      message: sarifText(describeFinding(finding)),
      locations: [{ physicalLocation: placeInFile(finding) }],
    }),
    identityOf: ({ rule, file, kind, namespace, name, field }) => [
      rule,
      repositoryPath(file),
      kind,
      namespace,
      name,
      field,
    ],
    isComplete,
  });
}
