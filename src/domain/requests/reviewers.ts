import type { Caller } from '../admission/rule.js';
import type { KubeObject } from '../kubernetes/object.js';
import type { State } from '../kubernetes/state.js';
import { listNames, quote } from '../values/text.js';
import { isApprover, policyOf } from './coverage.js';
import { isFinal, judgeRequest } from './phase.js';
import { inspectRequest, specOf, statusOf } from './request.js';
import { callerIn, personOf } from './stamp.js';

export function whyNoApprover(person: Caller, request: KubeObject, state: State): string | undefined {
  const policy = policyOf(inspectRequest(request).object, state);
  if (policy && isApprover(person, policy, state)) return undefined;
  const teams = policy?.approverTeams ?? [];
  if (teams.length === 0) return 'the policy of this request has no approvers';
  return `only members of Team ${listNames(teams)} decide on this request, and ${quote(person.name)} is in none`;
}

export function isRequester({ name }: Caller, request: KubeObject): boolean {
  return name === callerIn(specOf(request).requester).name;
}

/** Why an approval by this person would add nothing, if it would not. */
export function whyNotToApprove(person: Caller, request: KubeObject, state: State, now: number): string | undefined {
  const isThem = (name: string): boolean => personOf({ name, groups: [] }) === personOf(person);
  const { phase, reason, approvals, message } = judgeRequest(request, state, now);
  if (isThem(callerIn(specOf(request).requester).name)) return `you cannot approve your own request. ${message}`;
  const standing = whyNoApprover(person, request, state);
  if (standing) return standing;
  // Coverage is the controller's to judge: here the Clusters may be from a cache that is behind.
  const isOpen = phase === 'Pending' || (reason === 'NotCovered' && !isFinal(statusOf(request).phase));
  if (!isOpen) return `the request is ${phase} already. ${message}`;
  return approvals.some(({ name }) => isThem(name))
    ? `you have approved this request already, and one person is one approval. ${message}`
    : undefined;
}
