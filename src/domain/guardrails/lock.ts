import * as z from 'zod';
import { keysAreSpeltRight, keysHaveEffect } from '../admission/our-keys.js';
import type { AdmittedKind, ContentRule, WarningRule } from '../admission/rule.js';
import { objectSchema, type Parsed } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { readerOf } from '../values/shape.js';
import { isBlank, quote } from '../values/text.js';
import { notATime, parseDateOrTime } from '../values/time.js';

const schema = objectSchema(
  'Takes from some users all that Rolegate gives them by name in one organization, and lets them gain nothing.',
  z
    .object({
      usernames: z.array(z.string()).optional().describe('The users, as the hub or the members know them. Required.'),
      reason: z.string().optional().describe("Why they are locked. Only the organization's administrators read it."),
      until: z.string().optional().describe('When the lock runs out, as a date or an RFC 3339 time.'),
    })
    .describe('Who is locked, why, and for how long.'),
);

const statusSchema = z
  .object({
    spellings: z
      .array(
        z.object({
          username: z.string().describe('One of spec.usernames, in lower case.'),
          names: z.array(z.string()).describe('The other names that the same person has, or had, under some policy.'),
        }),
      )
      .optional()
      .describe(
        "The names that are locked too, because of a policy's usernamePrefix. They stay when that policy goes.",
      ),
  })
  .describe('What the controllers have recorded.');

export type AccessLock = z.infer<typeof schema>;
export type StoredLock = Parsed<AccessLock, z.infer<typeof statusSchema>>;

/** Infinity for a lock that has no end. So it is for one whose end is unreadable, since a slip must not unlock. */
export function endOfLock({ spec }: Pick<StoredLock, 'spec'>): number {
  const end = parseDateOrTime(spec?.until ?? '');
  return Number.isNaN(end) ? Number.POSITIVE_INFINITY : end;
}

const isComplete: ContentRule<AccessLock> = {
  id: 'lock-fields',
  check({ spec: { usernames = [], reason, until } = {} }, report) {
    if (usernames.length === 0) report('spec.usernames', 'nobody is locked; list at least one username');
    for (const [index, name] of usernames.entries()) {
      if (isBlank(name) || name !== name.trim())
        report(`spec.usernames[${index}]`, `${quote(name)} is blank, or has a space at one end; correct it`, name);
    }
    if (isBlank(reason)) report('spec.reason', 'a lock needs a reason; say why it is made');
    if (until !== undefined && Number.isNaN(parseDateOrTime(until))) report('spec.until', notATime(quote(until)));
  },
};

const hasRunOut: WarningRule<AccessLock> = {
  id: 'lock-run-out',
  check(lock, { now }, warn) {
    if (endOfLock(lock) <= now) warn('spec.until', 'spec.until is in the past, so this lock has no effect');
  },
};

export const lockKind: AdmittedKind<AccessLock> = {
  type: TYPES.AccessLock,
  schema,
  read: readerOf(schema),
  status: statusSchema,
  content: [isComplete, keysAreSpeltRight],
  ifInvalid: () => 'an invalid lock still holds for the names that it has, and for good if its end is unreadable',
  warnings: [hasRunOut, keysHaveEffect({})],
};
