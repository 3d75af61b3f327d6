import { keysHaveEffect } from '../admission/our-keys.js';
import type { AdmittedKind, DeletionRule, GuardRule, Mutator, Read } from '../admission/rule.js';
import type { KubeObject } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { findUnlessDeleted, NO_STATE, type State } from '../kubernetes/state.js';
import { isAbsent, isObject } from '../values/json.js';
import { ignoreFaults } from '../values/shape.js';
import { quote } from '../values/text.js';
import { type AccessDecision, bareDecisionKind, closesRequest } from './decision.js';
import { isFinal } from './phase.js';
import { statusOf } from './request.js';
import { isRequester, whyNoApprover, whyNotToApprove } from './reviewers.js';
import { specIsFixed, stampedCaller, stampGate, stampOf } from './stamp.js';

function requestRead({ metadata, spec }: AccessDecision): Read {
  return { type: TYPES.AccessRequest, namespace: metadata?.namespace, name: spec?.request ?? '' };
}

/** The request, and all that says who may decide on it. */
function standingReads(decision: AccessDecision): Read[] {
  const { namespace } = decision.metadata ?? {};
  return [requestRead(decision), { type: TYPES.AccessPolicy, namespace }, { type: TYPES.Team, namespace }];
}

function requestNamed({ metadata, spec }: AccessDecision, state: State): KubeObject | undefined {
  return findUnlessDeleted(state, 'AccessRequest', metadata?.namespace, spec?.request);
}

/** The very request that the decision is about, unless its end is on record. */
function openRequestOf(decision: AccessDecision, state: State): KubeObject | undefined {
  const request = requestNamed(decision, state);
  const isOpen = request && request.metadata.uid === decision.spec?.requestUID && !isFinal(statusOf(request).phase);
  return isOpen ? request : undefined;
}

/** What is there stays: stamping a restored approval afresh would make it count again. */
const stampReviewer: Mutator = (object, old, _warn, { caller, now, state = NO_STATE }) => {
  const { spec } = object;
  if (old || !caller || now === undefined || !isObject(spec)) return object;
  const requestUID = requestNamed(bareDecisionKind.read(object, ignoreFaults), state)?.metadata.uid;
  const additions = {
    ...(isAbsent(spec.reviewer) && { reviewer: stampOf(caller, now) }),
    ...(isAbsent(spec.requestUID) && requestUID !== undefined && { requestUID }),
  };
  return Object.keys(additions).length > 0 ? { ...object, spec: { ...spec, ...additions } } : object;
};

const reviewerIsCaller: GuardRule<AccessDecision> = {
  id: 'decision-stamp',
  onCreate: ({ metadata, spec }, occasion) => stampGate(spec?.reviewer, 'spec.reviewer', metadata?.namespace, occasion),
};

const requestIsOpen: GuardRule<AccessDecision> = {
  id: 'decision-request-open',
  onCreate: (decision, occasion) =>
    stampedCaller(decision.spec?.reviewer, occasion) && {
      reads: standingReads(decision),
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
      reads: standingReads(decision),
      confirms: 'you may decide on this request',
      // An administrator is whoever could end the request by deleting it.
      unless: verdict === 'end' ? { verb: 'delete', type: TYPES.AccessRequest, namespace, name } : undefined,
      objection(state) {
        const request = openRequestOf(decision, state);
        if (!request) return undefined;
        if (verdict === 'approve') return whyNotToApprove(caller, request, state, occasion.now);
        const standing = whyNoApprover(caller, request, state);
        if (!standing) return undefined;
        if (verdict !== 'end') return isRequester(caller, request) ? `${standing}; to withdraw it, end it` : standing;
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
