import * as z from 'zod';
import { parseTime } from '../admission/expiry.js';
import type { Caller, Gate, ImmutabilityRule, Occasion, Permission } from '../admission/rule.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { equivalent } from '../values/json.js';
import { quote } from '../values/text.js';
import { formatTime, MINUTE } from '../values/time.js';

export const stampSchema = z.object({
  name: z.string().optional().describe('The user name on the hub.'),
  groups: z.array(z.string()).optional().describe('The groups that the user had then.'),
  time: z.string().optional().describe('When the user sent this object.'),
});

export type Stamp = z.infer<typeof stampSchema>;

/** How far a stamp may be from its object's creation. No API request lasts longer. The shipped policy has it too. */
const STAMP_TOLERANCE = MINUTE;

export function stampOf({ name, groups }: Caller, now: number): Stamp {
  return { name, groups: [...groups], time: formatTime(now) };
}

export function callerIn(stamp: Stamp | undefined): Caller {
  return { name: stamp?.name ?? '', groups: stamp?.groups ?? [] };
}

/** False for an object that was created long after its stamp, as from a backup. */
export function isFresh(stamp: Stamp | undefined, createdAt: number): boolean {
  return Math.abs(createdAt - parseTime(stamp?.time ?? '')) <= STAMP_TOLERANCE;
}

/** Identity providers differ on whether case matters, and one person must not count twice. */
export function personOf({ name }: Caller): string {
  return name.toLowerCase();
}

/** The caller, if the stamp is theirs and of this moment. */
export function stampedCaller(stamp: Stamp | undefined, { caller, now }: Occasion): Caller | undefined {
  const isTheirs = caller?.name && equivalent(callerIn(stamp), caller);
  return isTheirs && isFresh(stamp, now) ? caller : undefined;
}

/** An old stamp grants nothing, but it is a record. So it is left to those who could rewrite the record anyway. */
export function stampGate(
  stamp: Stamp | undefined,
  field: string,
  namespace: string | undefined,
  occasion: Occasion,
): Gate | undefined {
  if (!occasion.caller || stampedCaller(stamp, occasion)) return undefined;
  if (!stamp) return { objection: () => `${field} was not filled in; Rolegate's mutating webhook must be installed` };
  if (parseTime(stamp.time ?? '') < occasion.now - STAMP_TOLERANCE) {
    const unless: Permission = { verb: 'patch', type: TYPES.AccessRequest, subresource: 'status', namespace };
    return { objection: () => `restoring an object with an old ${field}`, unless };
  }
  const who = quote(occasion.caller.name);
  return {
    objection: () => `${field} must be the caller, ${who}, with the groups and the time of this call; leave it out`,
  };
}

export function specIsFixed(id: string, advice: string): ImmutabilityRule<{ spec?: unknown }> {
  return {
    id,
    check({ spec }, old, report) {
      if (!equivalent(spec, old.spec)) report('spec', `this is a record and never changes; ${advice}`);
    },
  };
}
