import { expiryOf } from '../admission/our-keys.js';
import { type Grant, grantsOf } from '../grants/grant.js';
import { inspectBinding, selectedClusters } from '../greenhouse/binding-rules.js';
import type { StoredBinding } from '../greenhouse/binding-status.js';
import { isBeingDeleted, type KubeObject } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import { requestBehind } from '../requests/bindings.js';
import { describeApprovals } from '../requests/coverage.js';
import { inspectPolicy, type Policy } from '../requests/policy.js';
import { specOf } from '../requests/request.js';
import { type Acceptances, acceptancesOf } from '../risks/acceptance.js';
import { listNames } from '../values/text.js';
import { type SourceRef, sourceRefOf } from './entry.js';

/** What is known of a grant besides its RBAC. */
export interface Circumstances {
  source: SourceRef;
  expiresAt?: number | undefined;
  accepted?: Acceptances | undefined;
  /** Set for access that is not held but may be asked for, such as `for up to 4h, with 1 approval from Team red`. */
  terms?: string | undefined;
  /** The access has been withdrawn and is still there, or may be. This says why. */
  pending?: string | undefined;
  /** The rules of its role could not be read, so it may allow anything. */
  isRoleUnknown?: boolean | undefined;
}

/** A TeamRoleBinding or an AccessPolicy, as a review sees it. */
export interface Declaration {
  /** For a policy, this is the binding that would give every eligible Team all that the policy allows. */
  stored: StoredBinding;
  circumstances: Circumstances;
  /** The Clusters that its selector matches. Only `grantOn` says whether it grants anything there. */
  selected: KubeObject[];
  grantOn(cluster?: KubeObject): Grant;
}

/** Every binding, and then every policy. */
export function declarationsIn(state: State, now: number): Declaration[] {
  // Thousands of bindings share a few selectors, so each selector is matched against the Clusters once.
  const bySelector = new Map<string, KubeObject[]>();
  const declare = (stored: StoredBinding, circumstances: Circumstances): Declaration => {
    const { clusterName, labelSelector } = inspectBinding(stored).object;
    const key = JSON.stringify([stored.metadata.namespace, clusterName, labelSelector]);
    const selected = bySelector.get(key) ?? selectedClusters(stored, state);
    bySelector.set(key, selected);
    return { stored, circumstances, selected, grantOn: grantsOf(stored, state, now) };
  };
  const bindings = [...listOf(state, TYPES.TeamRoleBinding)].map((stored) => {
    const { namespace: organization = '', name } = stored.metadata;
    // The binding of a request accepts the risks that the request's policy accepts.
    const request = requestBehind({ organization, name }, state);
    const accepting = request ? state.of(TYPES.AccessPolicy)?.get(organization, specOf(request).policy ?? '') : stored;
    const accepted = acceptancesOf(accepting?.metadata);
    return declare(stored, { source: sourceRefOf(stored), expiresAt: expiryOf(stored.metadata), accepted });
  });
  const policies = [...listOf(state, TYPES.AccessPolicy)].map((stored) => {
    const { object: policy, fault } = inspectPolicy(stored);
    const { role: teamRoleRef, teamRefs, clusterName, labelSelector, namespaces } = policy;
    const { namespace, name } = stored.metadata;
    // An invalid policy covers no request, so the checks must treat it like one that is being deleted.
    const deletionTimestamp = fault || isBeingDeleted(stored) ? 'now' : undefined;
    const spec = { teamRoleRef, teamRefs, clusterSelector: { clusterName, labelSelector }, namespaces };
    return declare(
      { kind: stored.kind, metadata: { namespace, name, deletionTimestamp }, spec },
      { source: sourceRefOf(stored), accepted: acceptancesOf(stored.metadata), terms: describePolicyTerms(policy) },
    );
  });
  return [...bindings, ...policies];
}

export function isBinding({ circumstances }: Pick<Declaration, 'circumstances'>): boolean {
  return circumstances.source.kind === 'TeamRoleBinding';
}

function describePolicyTerms({ maxDuration, approvals = 0, approverTeams, usernamePrefix }: Policy): string {
  const { hub, member } = usernamePrefix;
  const renaming = hub === member ? '' : `, as ${listNames([`${member}NAME`])} for ${listNames([`${hub}NAME`])}`;
  return `for up to ${maxDuration}, with ${describeApprovals({ approvals, approverTeams })}${renaming}`;
}

/** The Cluster of this name. For one that is gone, it is a stand-in that is being deleted, so nothing is granted on it. */
export function clusterOrRemoved(state: State, namespace = '', name = ''): KubeObject {
  return state.of(TYPES.Cluster)?.get(namespace, name) ?? { metadata: { namespace, name, deletionTimestamp: 'now' } };
}
