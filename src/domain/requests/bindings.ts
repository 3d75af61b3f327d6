import { EXPIRES_AT, expiryOf } from '../admission/our-keys.js';
import type { ImmutabilityRule } from '../admission/rule.js';
import { type Binding, teamsOf } from '../greenhouse/binding.js';
import { inspectBinding } from '../greenhouse/binding-rules.js';
import { shortHash } from '../kubernetes/generated-names.js';
import type { KubeObject } from '../kubernetes/object.js';
import { apiVersionOf, REQUEST_TYPES, TYPES } from '../kubernetes/resource-types.js';
import type { State } from '../kubernetes/state.js';
import { CLEANUP_FINALIZER } from '../rbac/managed.js';
import { equivalent } from '../values/json.js';
import { formatTime } from '../values/time.js';
import { isFinal, type Judgement, judgeRequest } from './phase.js';
import { type StoredRequest, specOf, statusOf } from './request.js';

// A request's binding is known by its name, because that is the one thing which no edit can strip.

const SUFFIX = /\.grant-[0-9a-f]{16}$/;

export function grantName({ metadata }: KubeObject, cluster: string): string {
  return `${metadata.name}.grant-${shortHash(`${metadata.uid}/${cluster}`, 16)}`;
}

/** The name of the request that a binding stands for, if it stands for one. */
export function requestNamedBy(binding: string): string | undefined {
  return SUFFIX.test(binding) ? binding.replace(SUFFIX, '') : undefined;
}

/** TeamRoleBindings by `namespace/request`. */
export const GRANTS_BY_REQUEST = ({ metadata }: KubeObject): string | undefined => {
  const request = requestNamedBy(metadata.name);
  return request && `${metadata.namespace}/${request}`;
};

function grantsAlike(left: Binding, right: Binding): boolean {
  const meaning = (binding: Binding): unknown => {
    const { role, usernames, clusterName, labelSelector, namespaces, createNamespaces, metadata } = binding;
    const until = String(expiryOf(metadata));
    return {
      role,
      teams: teamsOf(binding),
      usernames,
      clusterName,
      labelSelector,
      namespaces,
      createNamespaces,
      until,
    };
  };
  return equivalent(meaning(left), meaning(right));
}

export const grantIsFixed: ImmutabilityRule<Binding> = {
  id: 'request-grant-immutable',
  check(binding, old, report) {
    const request = requestNamedBy(old.metadata?.name ?? '');
    if (request === undefined) return;
    if (grantsAlike(binding, old) && equivalent(binding.metadata?.labels, old.metadata?.labels)) return;
    report(
      'spec',
      `this binding follows AccessRequest ${request} and cannot be edited; end that request, or make another`,
    );
  },
};

export function clustersOf(request: StoredRequest): string[] {
  return [...new Set(specOf(request).clusters)];
}

function bindingFor(request: StoredRequest, clusterName: string, expiresAt: number): KubeObject {
  const { terms, namespaces = [] } = specOf(request);
  return {
    apiVersion: apiVersionOf(TYPES.TeamRoleBinding),
    kind: 'TeamRoleBinding',
    metadata: {
      name: grantName(request, clusterName),
      namespace: request.metadata.namespace,
      annotations: { [EXPIRES_AT]: formatTime(expiresAt) },
      // Nothing is granted without it, and adding it later would cost a round through admission.
      finalizers: [CLEANUP_FINALIZER],
    },
    spec: {
      teamRoleRef: terms?.teamRoleRef,
      usernames: [terms?.username],
      clusterSelector: { clusterName },
      ...(namespaces.length > 0 && { namespaces: [...new Set(namespaces)] }),
    },
  };
}

/** The TeamRoleBindings that a request stands for: one for each Cluster while it is active, and otherwise none. */
export function bindingsFor(request: StoredRequest, { phase, expiresAt }: Judgement): KubeObject[] {
  if (phase !== 'Active' || expiresAt === undefined) return [];
  return clustersOf(request).map((cluster) => bindingFor(request, cluster, expiresAt));
}

export function isSameGrant(stored: KubeObject, wanted: KubeObject | undefined): boolean {
  if (wanted?.metadata.name !== stored.metadata.name) return false;
  return grantsAlike(inspectBinding(stored).object, inspectBinding(wanted).object);
}

/** The request that a binding stands for, if it stands for one and that exists. */
export function requestBehind(
  { organization, name }: { organization: string; name: string },
  state: State,
): StoredRequest | undefined {
  return state.of(TYPES.AccessRequest)?.get(organization, requestNamedBy(name) ?? '');
}

/** Whether the binding is known to have no active request, although some of the kinds cannot be read. */
export function isCertainlyUnbacked(stored: KubeObject, name: string, state: State, now: number): boolean {
  // Every binding that a request makes has an expiry.
  if (!Number.isFinite(expiryOf(stored.metadata))) return true;
  const request = state.of(TYPES.AccessRequest)?.get(stored.metadata.namespace ?? '', name);
  if (!request) return state.whyUnreadable?.(TYPES.AccessRequest) === undefined;
  const { phase, reason } = judgeRequest(request, state, now);
  // These reasons follow from the lack of a policy, an approval or a start, which may only be unseen.
  const mayBeUnseen = ['NotCovered', 'ApprovalLost', 'NotDecided'].includes(reason);
  return isFinal(phase) && (!mayBeUnseen || isFinal(statusOf(request).phase));
}

/** Why a binding that is named after a request is not what that request asks for at this moment, if it is not. */
export function whyUnbacked(stored: KubeObject, name: string, state: State, now: number): string | undefined {
  if (!REQUEST_TYPES.every((type) => state.of(type))) return 'Access on request is switched off, or not installed';
  const request = state.of(TYPES.AccessRequest)?.get(stored.metadata.namespace ?? '', name);
  if (!request) return `AccessRequest ${name} does not exist`;
  const { phase, expiresAt = now } = judgeRequest(request, state, now);
  if (phase !== 'Active') return `AccessRequest ${name} is ${phase}`;
  // Until then a later approval could move the clock, and the record would not show that there was access.
  if (statusOf(request).startedAt === undefined) return `The start of AccessRequest ${name} is not on record yet`;
  const cluster = clustersOf(request).find((asked) => asked === inspectBinding(stored).object.clusterName);
  const isAsked = cluster !== undefined && isSameGrant(stored, bindingFor(request, cluster, expiresAt));
  return isAsked ? undefined : `This is not what AccessRequest ${name} asks for`;
}
