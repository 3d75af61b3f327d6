import { keysHaveEffect } from '../admission/our-keys.js';
import type { AdmittedKind, GuardRule, Mutator, Read } from '../admission/rule.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { NO_STATE } from '../kubernetes/state.js';
import { isAbsent, isObject } from '../values/json.js';
import { LIMITS } from '../values/limits.js';
import { ignoreFaults } from '../values/shape.js';
import { listNames } from '../values/text.js';
import { policyOf, termsOf, whyNotCovered } from './coverage.js';
import { describeAlternatives, offersTo } from './offers.js';
import { openRequestsOf } from './open-requests.js';
import { type AccessRequest, bareRequestKind } from './request.js';
import { specIsFixed, stampedCaller, stampGate, stampOf } from './stamp.js';

/** All that says whether a request is covered. */
export function coverageReads(namespace: string | undefined): Read[] {
  return [TYPES.AccessPolicy, TYPES.Team, TYPES.Cluster].map((type) => ({ type, namespace }));
}

/** What is there stays: stamping a restored request afresh would bring it back to life. */
const stampRequester: Mutator = (object, old, _warn, { caller, now, state = NO_STATE }) => {
  const { spec } = object;
  if (old || !caller || now === undefined || !isObject(spec)) return object;
  const policy = policyOf(bareRequestKind.read(object, ignoreFaults), state);
  const additions = {
    ...(isAbsent(spec.requester) && { requester: stampOf(caller, now) }),
    ...(isAbsent(spec.terms) && policy && { terms: termsOf(policy, caller) }),
  };
  return Object.keys(additions).length > 0 ? { ...object, spec: { ...spec, ...additions } } : object;
};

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

export const requestKind: AdmittedKind<AccessRequest> = {
  ...bareRequestKind,
  mutate: stampRequester,
  mutationReads: ({ metadata, spec }) => [
    { type: TYPES.AccessPolicy, namespace: metadata?.namespace, name: spec?.policy ?? '' },
  ],
  immutable: [specIsFixed('request-immutable', 'end this request, and make another')],
  warnings: [keysHaveEffect({})],
  guards: [requesterIsCaller, isWithinPolicy, isWithinLimit],
};
