import * as z from 'zod';
import { parseTime } from '../domain/admission/our-keys.js';
import { unknownFields } from '../domain/check/manifest-faults.js';
import { DNS_LABEL_HINT, isDnsLabel, UNKNOWN_NAMESPACE } from '../domain/kubernetes/names.js';
import { subjectSchema } from '../domain/rbac/policy-rule.js';
import { checkSubject, storedSubject } from '../domain/rbac/subject.js';
import type { AcceptEntry } from '../domain/risks/accept-list.js';
import { RISK_IDS, type RiskId } from '../domain/risks/catalogue.js';
import { describeFault, fieldSegments, InputError } from '../domain/values/fault.js';
import { isObject } from '../domain/values/json.js';
import { readerOf } from '../domain/values/shape.js';
import { isBlank, quote, suggest } from '../domain/values/text.js';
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

  if (subject.kind !== 'ClusterRole') checkSubject(subject, 'subject', refuse);
  else if (isBlank(subject.name)) refuse('subject.name', 'give the name of the ClusterRole');
  // That risk falls to whoever holds a built-in role, so it has no subject but the role that widens that one.
  if (subject.kind === 'ClusterRole' && risks.some((id) => id !== 'widens-builtin'))
    refuse(
      'risks',
      'a ClusterRole has only the risk widens-builtin; accept any other for the User, Group or ServiceAccount that holds it',
    );
  if (subject.kind !== 'ServiceAccount' && 'namespace' in subject)
    refuse(
      'subject.namespace',
      `a ${subject.kind} has no namespace, and this would not limit the entry to one; remove it`,
    );
  if (subject.namespace && subject.namespace !== UNKNOWN_NAMESPACE && !isDnsLabel(subject.namespace))
    refuse('subject.namespace', `${quote(subject.namespace)} is not a namespace name; ${DNS_LABEL_HINT}`);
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
  const meant = suggest(word, RISK_IDS);
  const advice = meant ? `did you mean ${meant}?` : `choose among ${RISK_IDS.join(', ')}`;
  return RISK_IDS.find((id) => id === word) ?? refuse(field, `${quote(word, 40)} is not a risk; ${advice}`);
}

function notATime(shown: string): string {
  return `${shown} is not a date or an RFC 3339 time; write it like 2030-01-31 or 2030-01-31T18:00:00Z`;
}

function timeOf(text: string, refuse: Refuse): number {
  // `date` prints an offset without its colon, and YAML allows a space before the time.
  const spelt = text.replace(' ', 'T').replace(/([+-]\d\d)(\d\d)$/, '$1:$2');
  const time = parseTime(/^\d{4}-\d\d-\d\d$/.test(text) ? `${text}T00:00:00Z` : spelt);
  return Number.isNaN(time) ? refuse('until', notATime(quote(text))) : time;
}
