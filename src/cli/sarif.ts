import { isAbsolute } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Log, Message, Notification, PhysicalLocation, ReportingDescriptor, Result } from 'sarif';
import { shortHash } from '../domain/kubernetes/generated-names.js';
import { describeCount } from '../domain/values/limits.js';
import { printable } from '../domain/values/text.js';
import { VERSION } from './options.js';
import { repositoryPath } from './repository-path.js';
import { warn } from './terminal.js';

// SARIF as GitHub's code scanning reads it.

/** GitHub rejects an upload with more results than this. */
const MOST_RESULTS = 25_000;

/** In a SARIF message, square brackets make a link and braces a placeholder. */
export function sarifText(text: string): Message {
  return {
    text: printable(text)
      .replace(/[\\[\]]/g, '\\$&')
      .replace(/[{}]/g, '$&$&'),
  };
}

/** `path` has forward slashes, and starts at the top of the repository unless it is absolute. */
export function physicalLocation(path: string, line: number): PhysicalLocation {
  // A pass through UTF-8 replaces a lone surrogate, for which `encodeURIComponent` throws.
  const segments = Buffer.from(path).toString().split('/');
  const uri = isAbsolute(path) ? pathToFileURL(path).href : segments.map(encodeURIComponent).join('/');
  return { artifactLocation: { uri }, region: { startLine: line } };
}

export function placeInFile({ file, line }: { file: string; line: number }): PhysicalLocation {
  return physicalLocation(repositoryPath(file), line);
}

interface Analysis<Finding> {
  findings: readonly Finding[];
  /** Puts first what is kept when there are too many. Without it, `findings` are in that order already. */
  byImportance?(left: Finding, right: Finding): number;
  rules: ReportingDescriptor[];
  resultOf(finding: Finding): Result;
  /** What stays the same about a finding while it is not mended. It holds no line number, so lines may move. */
  identityOf(finding: Finding): unknown[];
  notifications?: Notification[];
  /** Whether all of the input could be read. */
  isComplete: boolean;
}

export function sarifLog<Finding>(analysis: Analysis<Finding>): Log {
  const { findings, byImportance, rules, resultOf, identityOf, notifications = [], isComplete } = analysis;
  const isCut = findings.length > MOST_RESULTS;
  const ordered = isCut && byImportance ? findings.toSorted(byImportance) : findings;
  const occurrences = new Map<string, number>();
  const results = ordered.slice(0, MOST_RESULTS).map((finding): Result => {
    const hash = shortHash(JSON.stringify(identityOf(finding)), 16);
    const occurrence = (occurrences.get(hash) ?? 0) + 1;
    occurrences.set(hash, occurrence);
    // GitHub reads only this fingerprint. Its own is a hash of the line, which all subjects of a binding would share.
    return { ...resultOf(finding), partialFingerprints: { primaryLocationLineHash: `${hash}:${occurrence}` } };
  });

  const toolExecutionNotifications = [...notifications];
  if (isCut) {
    const text = `the SARIF has the worst ${describeCount(MOST_RESULTS)} of ${describeCount(findings.length)} results, since GitHub takes no more; -o json has them all`;
    warn(text);
    toolExecutionNotifications.unshift({ level: 'warning', message: { text } });
  }
  const invocations = [{ executionSuccessful: isComplete && !isCut, toolExecutionNotifications }];
  return {
    $schema: 'https://json.schemastore.org/sarif-2.1.0.json',
    version: '2.1.0',
    runs: [{ tool: { driver: { name: 'rolegate', version: VERSION, rules } }, results, invocations }],
  };
}
