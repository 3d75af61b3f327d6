import type { Caller } from '../admission/rule.js';
import type { KubeObject } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { findBy, type Index, type State } from '../kubernetes/state.js';
import { LIMITS } from '../values/limits.js';
import { endedFor, isFinal, type Judgement, judgeRequest } from './phase.js';
import { specOf, statusOf } from './request.js';
import { callerIn, personOf } from './stamp.js';

// Ended requests are kept for months, so nothing that happens often may pass over them.

const OPEN: Index = (stored) => (isFinal(statusOf(stored).phase) ? undefined : stored.metadata.namespace);
const OPEN_BY_PERSON: Index = (stored) => {
  const organization = OPEN(stored);
  return organization && `${organization}/${personOf(callerIn(specOf(stored).requester))}`;
};

/** The requests whose end is not on record. */
export function unfinishedIn(organization: string, state: State): KubeObject[] {
  return findBy(state, TYPES.AccessRequest, OPEN, organization);
}

export function openRequestsOf(person: Caller, organization: string, state: State, now: number): KubeObject[] {
  return findBy(state, TYPES.AccessRequest, OPEN_BY_PERSON, `${organization}/${personOf(person)}`).filter(
    (stored) => !isFinal(judgeRequest(stored, state, now).phase),
  );
}

/**
 * Admission counts in a cache, so requests that are sent together can pass it. This judges a new one again.
 * `accepted` has the UIDs of those that have passed here, and whose status may not say so yet.
 */
export function judgeNewRequest(
  stored: KubeObject,
  state: State,
  now: number,
  accepted: ReadonlySet<string>,
): Judgement {
  const judgement = judgeRequest(stored, state, now);
  if (isFinal(judgement.phase)) return judgement;
  const { namespace = '', name } = stored.metadata;
  const comesFirst = (other: KubeObject): boolean =>
    other.metadata.name !== name && (statusOf(other).phase !== undefined || accepted.has(other.metadata.uid ?? ''));
  const earlier = openRequestsOf(callerIn(specOf(stored).requester), namespace, state, now).filter(comesFirst);
  if (earlier.length < LIMITS.openRequestsPerUser) return judgement;
  return endedFor(stored, 'TooManyOpen', `The requester has ${LIMITS.openRequestsPerUser} open requests already`, now);
}
