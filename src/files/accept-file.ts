import * as z from 'zod';
import { unknownFields } from '../domain/check/manifest-faults.js';
import { subjectSchema } from '../domain/rbac/policy-rule.js';
import { storedSubject } from '../domain/rbac/subject.js';
import type { AcceptEntry } from '../domain/risks/accept-list.js';
import { checkAcceptedSubject } from '../domain/risks/accept-list.js';
import { describeUnknownRisk, isRiskId } from '../domain/risks/acceptance.js';
import { RISK_IDS, type RiskId } from '../domain/risks/catalogue.js';
import { describeFault, fieldSegments, InputError } from '../domain/values/fault.js';
import { isObject } from '../domain/values/json.js';
import { readerOf } from '../domain/values/shape.js';
import { isBlank, quote } from '../domain/values/text.js';
import { notATime, parseDateOrTime } from '../domain/values/time.js';
import { readDocuments, type SourceDocument } from './documents.js';
import { decode } from './encoding.js';
import { readNamedFile } from './read.js';
import { SyntaxFault } from './yaml.js';

const entrySchema = z.object({
  subject: subjectSchema,
  risks: z.array(z.string()),
  clusters: z.array(z.string()).optional(),
  reason: z.string(),
  until: z.string().optional(),
});
const readFields = readerOf(entrySchema);

type Refuse = (field: string, message: string) => never;

/** The entries of an `--accept` file. Any fault throws, since reading past it could accept more than was meant. */
export async function readAcceptFile(path: string): Promise<AcceptEntry[]> {
  const { path: file, bytes } = await readNamedFile(path);
  return readDocuments(decode(bytes, file).text, file).flatMap((document) => entriesIn(document, file));
}

function entriesIn({ value, lineOf }: SourceDocument, file: string): AcceptEntry[] {
  if (value === null) return [];
  if (!Array.isArray(value))
    throw new SyntaxFault(file, lineOf([]), 'the accepted risks must be a list; start each entry with "- subject:"');
  return value.map((entry, index) => {
    const lineAt = (field: string): number => lineOf([String(index), ...fieldSegments(field)]);
    const refuse: Refuse = (field, message) => {
      throw new InputError(`${file}:${lineAt(field)}: ${describeFault({ field, message })}`);
    };
    return { ...readEntry(entry, refuse), file, line: lineAt('') };
  });
}

function readEntry(entry: unknown, refuse: Refuse): Omit<AcceptEntry, 'file' | 'line'> {
  if (!isObject(entry)) return refuse('', 'an entry must be a map with subject, risks and reason');
  for (const { field, message, isTypo } of unknownFields(entrySchema, entry)) {
    const known = Object.keys(field.startsWith('subject.') ? subjectSchema.shape : entrySchema.shape);
    refuse(field, isTypo ? message : `unknown field; use ${known.join(', ')}`);
  }
  if (entry.until === null) refuse('until', 'is empty; give a time, or remove the key to accept for good');
  if (entry.clusters === null || (Array.isArray(entry.clusters) && entry.clusters.length === 0))
    refuse('clusters', 'is empty; list the clusters, or remove the key to accept on all of them');
  if (entry.until !== undefined && typeof entry.until !== 'string')
    refuse('until', notATime(JSON.stringify(entry.until)));
  const { subject, risks, clusters, reason, until } = readFields(entry, refuse);

  checkAcceptedSubject(subject, risks, '', refuse);
  if (risks.length === 0) refuse('risks', `is empty; choose among ${RISK_IDS.join(', ')}`);
  if (isBlank(reason)) refuse('reason', 'is blank; say why the risks are accepted');
  for (const [index, cluster] of clusters?.entries() ?? [])
    if (!/^[^\s,]+$/.test(cluster)) refuse(`clusters[${index}]`, `${quote(cluster)} is not the name of one cluster`);
  return {
    subject: subject.kind === 'ClusterRole' ? subject : storedSubject(subject),
    risks: [...new Set(risks.map((word, index) => riskOf(word, `risks[${index}]`, refuse)))],
    ...(clusters && { clusters }),
    reason: reason.trim(),
    ...(until !== undefined && { until: timeOf(until, refuse) }),
  };
}

function riskOf(word: string, field: string, refuse: Refuse): RiskId {
  return isRiskId(word) ? word : refuse(field, describeUnknownRisk(word));
}

function timeOf(text: string, refuse: Refuse): number {
  const time = parseDateOrTime(text);
  return Number.isNaN(time) ? refuse('until', notATime(quote(text))) : time;
}
