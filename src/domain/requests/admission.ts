import { keysHaveEffect } from '../admission/our-keys.js';
import type { AdmittedKind, Caller, DeletionRule, GuardRule, Mutator, Read, WarningRule } from '../admission/rule.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { findUnlessDeleted, NO_STATE, type State } from '../kubernetes/state.js';
import { isAbsent, isObject, type JsonObject } from '../values/json.js';
import { LIMITS } from '../values/limits.js';
import { ignoreFaults } from '../values/shape.js';
import { listNames, quote } from '../values/text.js';
import { describeAlternatives, isApprover, offersTo, policyOf, termsOf, whyNotCovered } from './coverage.js';
import { whyNotExtendable } from './extension.js';
import {
  type AccessDecision,
  bareDecisionKind,
  closesRequest,
  isFinal,
  judgeRequest,
  openRequestsOf,
} from './phase.js';
import {
  type AccessRequest,
  bareRequestKind,
  callerIn,
  inspectRequest,
  personOf,
  type StoredRequest,
  specIsFixed,
  specOf,
  stampedCaller,
  stampGate,
  stampOf,
  statusOf,
} from './request.js';

/** The objects that decide whether a policy covers a request. */
export function coverageReads(namespace: string | undefined): Read[] {
  return [TYPES.AccessPolicy, TYPES.Team, TYPES.Cluster].map((type) => ({ type, namespace }));
}

/**
 * Fills in fields of a new object's spec that are left out. Those that are there stay, since a fresh stamp would make
 * a restored request or approval count again.
 */
function fillOnCreate(
  valuesFor: (object: JsonObject, caller: Caller, now: number, state: State) => JsonObject,
): Mutator {
  return (object, old, _warn, { caller, now, state = NO_STATE }) => {
    const { spec } = object;
    if (old || !caller || now === undefined || !isObject(spec)) return object;
    const values = Object.entries(valuesFor(object, caller, now, state));
    const additions = values.filter(([key, value]) => isAbsent(spec[key]) && value !== undefined);
    return additions.length > 0 ? { ...object, spec: { ...spec, ...Object.fromEntries(additions) } } : object;
  };
}

const stampRequester = fillOnCreate((object, caller, now, state) => {
  const policy = policyOf(bareRequestKind.read(object, ignoreFaults), state);
  return { requester: stampOf(caller, now), terms: policy && termsOf(policy, caller) };
});

const requesterIsCaller: GuardRule<AccessRequest> = {
  id: 'request-stamp',
  onCreate: ({ metadata, spec }, occasion) =>
    stampGate(spec?.requester, 'spec.requester', metadata?.namespace, occasion),
};

const isWithinPolicy: GuardRule<AccessRequest> = {
  id: 'request-within-policy',
  onCreate(request, occasion) {
    const caller = stampedCaller(request.spec?.requester, occasion);
    const { namespace = '' } = request.metadata ?? {};
    return (
      caller && {
        reads: coverageReads(namespace),
        confirms: 'the policy covers this request',
        objection(state) {
          const gap = whyNotCovered(request, state);
          return gap && `${gap}. ${describeAlternatives(offersTo(caller, namespace, state), request.spec?.policy)}`;
        },
      }
    );
  },
};

const extendsActiveRequest: GuardRule<AccessRequest> = {
  id: 'request-extends',
  onCreate(request, occasion) {
    const { metadata, spec } = request;
    if (spec?.extends === undefined || !stampedCaller(spec.requester, occasion)) return undefined;
    return {
      reads: [{ type: TYPES.AccessRequest, namespace: metadata?.namespace, name: spec.extends }],
      confirms: 'the request in spec.extends is active',
      objection(state) {
        const obstacle = whyNotExtendable(request, state, occasion.now);
        return (
          obstacle &&
          `${obstacle}; only an active request of yours can be extended, under its policy, on its Clusters and in its namespaces`
        );
      },
    };
  },
};

const isWithinLimit: GuardRule<AccessRequest> = {
  id: 'request-open-limit',
  onCreate({ metadata, spec }, occasion) {
    const caller = stampedCaller(spec?.requester, occasion);
    return (
      caller && {
        objection(state) {
          const open = openRequestsOf(caller, metadata?.namespace ?? '', state, occasion.now);
          const names = open.map((other) => other.metadata.name);
          if (names.length < LIMITS.openRequestsPerUser) return undefined;
          return `you have ${names.length} open requests, which is the limit; end one of these first: ${listNames(names)}`;
        },
      }
    );
  },
};

/** What is deleted is read without its status, so the phase comes from the state. */
const recordIsKept: WarningRule<AccessRequest> = {
  id: 'request-record-deleted',
  check({ metadata }, { state, caller }, warn) {
    const stored = state.of(TYPES.AccessRequest)?.get(metadata?.namespace ?? '', metadata?.name ?? '');
    if (!caller?.isRolegate && stored && isFinal(statusOf(stored).phase))
      warn('', 'this is the only record of who had the access and why; Rolegate deletes it after --request-retention');
  },
};

export const requestKind: AdmittedKind<AccessRequest> = {
  ...bareRequestKind,
  mutate: stampRequester,
  mutationReads: ({ metadata, spec }) => [
    { type: TYPES.AccessPolicy, namespace: metadata?.namespace, name: spec?.policy ?? '' },
  ],
  immutable: [specIsFixed('request-immutable', 'end this request, and make another')],
  warnings: [keysHaveEffect({})],
  guards: [requesterIsCaller, isWithinPolicy, extendsActiveRequest, isWithinLimit],
  deletionWarnings: [recordIsKept],
};

function whyNoApprover(person: Caller, request: StoredRequest, state: State): string | undefined {
  const policy = policyOf(inspectRequest(request).object, state);
  if (policy && isApprover(person, policy, state)) return undefined;
  const teams = policy?.approverTeams ?? [];
  if (teams.length === 0) return 'the policy of this request has no approvers';
  return `only members of Team ${listNames(teams)} decide on this request, and ${quote(person.name)} is in none`;
}

function isRequester({ name }: Caller, request: StoredRequest): boolean {
  return name === callerIn(specOf(request).requester).name;
}

/** Why an approval by this person would add nothing, if it would not. */
export function whyNotToApprove(person: Caller, request: StoredRequest, state: State, now: number): string | undefined {
  const isThem = (name: string): boolean => personOf({ name, groups: [] }) === personOf(person);
  const { phase, reason, approvals, message } = judgeRequest(request, state, now);
  if (isThem(callerIn(specOf(request).requester).name)) return `you cannot approve your own request. ${message}`;
  const refusal = whyNoApprover(person, request, state);
  if (refusal) return refusal;
  // `NotCovered` may come from a cache of Clusters that is behind, so only the recorded phase can confirm it.
  const isOpen = phase === 'Pending' || (reason === 'NotCovered' && !isFinal(statusOf(request).phase));
  if (!isOpen) return `the request is ${phase} already. ${message}`;
  return approvals.some(({ name }) => isThem(name))
    ? `you have approved this request already, and one person is one approval. ${message}`
    : undefined;
}

function requestRead({ metadata, spec }: AccessDecision): Read {
  return { type: TYPES.AccessRequest, namespace: metadata?.namespace, name: spec?.request ?? '' };
}

/** The request, and all that says who may decide on it. */
function decisionReads(decision: AccessDecision): Read[] {
  const { namespace } = decision.metadata ?? {};
  return [requestRead(decision), { type: TYPES.AccessPolicy, namespace }, { type: TYPES.Team, namespace }];
}

function requestNamed({ metadata, spec }: AccessDecision, state: State): StoredRequest | undefined {
  return findUnlessDeleted(state, 'AccessRequest', metadata?.namespace, spec?.request);
}

/** The request that a decision is about, if it has the same UID and its status shows no final phase. */
function openRequestOf(decision: AccessDecision, state: State): StoredRequest | undefined {
  const request = requestNamed(decision, state);
  const isOpen = request && request.metadata.uid === decision.spec?.requestUID && !isFinal(statusOf(request).phase);
  return isOpen ? request : undefined;
}

const stampReviewer = fillOnCreate((object, caller, now, state) => ({
  reviewer: stampOf(caller, now),
  requestUID: requestNamed(bareDecisionKind.read(object, ignoreFaults), state)?.metadata.uid,
}));

const reviewerIsCaller: GuardRule<AccessDecision> = {
  id: 'decision-stamp',
  onCreate: ({ metadata, spec }, occasion) => stampGate(spec?.reviewer, 'spec.reviewer', metadata?.namespace, occasion),
};

const requestIsOpen: GuardRule<AccessDecision> = {
  id: 'decision-request-open',
  onCreate: (decision, occasion) =>
    stampedCaller(decision.spec?.reviewer, occasion) && {
      reads: decisionReads(decision),
      confirms: 'the request is open',
      objection(state) {
        if (openRequestOf(decision, state)) return undefined;
        const request = requestNamed(decision, state);
        const name = `AccessRequest ${quote(decision.spec?.request ?? '')}`;
        if (!request) return `${name} does not exist; "rolegate requests" lists those that are open`;
        if (request.metadata.uid !== decision.spec?.requestUID)
          return `${name} is not the one in spec.requestUID: it was replaced, so look at it again`;
        return `${name} is ${statusOf(request).phase}, which is final; the requester can make another`;
      },
    },
};

const reviewerMayDecide: GuardRule<AccessDecision> = {
  id: 'decision-reviewer',
  onCreate(decision, occasion) {
    const caller = stampedCaller(decision.spec?.reviewer, occasion);
    const { namespace } = decision.metadata ?? {};
    const { verdict, request: name } = decision.spec ?? {};
    if (!caller) return undefined;
    return {
      reads: decisionReads(decision),
      confirms: 'you may decide on this request',
      // An administrator is whoever could end the request by deleting it.
      unless: verdict === 'end' ? { verb: 'delete', type: TYPES.AccessRequest, namespace, name } : undefined,
      objection(state) {
        const request = openRequestOf(decision, state);
        if (!request) return undefined;
        if (verdict === 'approve') return whyNotToApprove(caller, request, state, occasion.now);
        const refusal = whyNoApprover(caller, request, state);
        if (!refusal) return undefined;
        if (verdict !== 'end') return isRequester(caller, request) ? `${refusal}; to withdraw it, end it` : refusal;
        return isRequester(caller, request) ? undefined : 'ending a request without being its requester or an approver';
      },
    };
  },
};

const endIsOnRecord: DeletionRule<AccessDecision> = {
  id: 'decision-not-recorded',
  gate: (decision) =>
    closesRequest(decision)
      ? {
          reads: [requestRead(decision)],
          objection: (state) =>
            openRequestOf(decision, state) &&
            "the request's status does not show this decision yet, so deleting it would undo it; wait, or delete the request",
        }
      : undefined,
};

export const decisionKind: AdmittedKind<AccessDecision> = {
  ...bareDecisionKind,
  mutate: stampReviewer,
  // A stale UID does no harm, since validation compares it with the live one.
  mutationReads: (decision, cached) => (requestNamed(decision, cached) ? [] : [requestRead(decision)]),
  immutable: [specIsFixed('decision-immutable', 'to take an approval back, deny or end the request')],
  warnings: [keysHaveEffect({})],
  guards: [reviewerIsCaller, requestIsOpen, reviewerMayDecide],
  deletion: [endIsOnRecord],
};
