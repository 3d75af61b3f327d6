import * as z from 'zod';
import { inspectorOf } from '../admission/content.js';
import { keysAreSpeltRight } from '../admission/our-keys.js';
import type { AdmittedKind, ContentRule } from '../admission/rule.js';
import { isObjectName } from '../kubernetes/names.js';
import { objectSchema } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import type { Index } from '../kubernetes/state.js';
import { readerOf } from '../values/shape.js';
import { quote } from '../values/text.js';
import { checkLength } from './request.js';
import { stampSchema } from './stamp.js';

const VERDICTS = ['approve', 'deny', 'end'] as const;
export type DecisionVerdict = (typeof VERDICTS)[number];

const text = z.string().optional();

const schema = objectSchema(
  'Approves, denies or ends an AccessRequest. It never changes, and stays as the record.',
  z
    .object({
      request: text.describe('The AccessRequest, in the same namespace.'),
      verdict: text.describe('approve, deny or end.'),
      comment: text.describe('A remark for the record.'),
      reviewer: stampSchema.optional().describe('Who decides. Rolegate fills it in.'),
      requestUID: text.describe('The UID of the request. Rolegate fills it in if it is left out.'),
    })
    .describe('What is decided, about which request.'),
);

export type AccessDecision = z.infer<typeof schema>;

const isComplete: ContentRule<AccessDecision> = {
  id: 'decision-fields',
  check({ spec: { request = '', verdict = '', comment } = {} }, report) {
    if (!isObjectName(request)) report('spec.request', 'name an AccessRequest in the same namespace');
    if (!VERDICTS.some((known) => known === verdict))
      report('spec.verdict', `${quote(verdict)} is not a verdict; write approve, deny or end`);
    checkLength(comment, 'spec.comment', report);
  },
};

/** What can be said of a decision without looking at anything else. */
export const bareDecisionKind: AdmittedKind<AccessDecision> = {
  type: TYPES.AccessDecision,
  schema,
  read: readerOf(schema),
  content: [isComplete, keysAreSpeltRight],
  ifInvalid: () => 'an invalid decision approves nothing',
};

export const inspectDecision = inspectorOf(bareDecisionKind);

export function closesRequest({ spec }: AccessDecision): boolean {
  return spec?.verdict === 'deny' || spec?.verdict === 'end';
}

/** Decisions by `namespace/request`. */
export const BY_REQUEST: Index = (stored) =>
  `${stored.metadata.namespace}/${inspectDecision(stored).object.spec?.request}`;
