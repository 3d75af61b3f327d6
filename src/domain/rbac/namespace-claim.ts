import type { Gate, GuardRule, WarningRule } from '../admission/rule.js';
import { type KubeObject, type Labels, withMetadata } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import type { State } from '../kubernetes/state.js';

/** The namespace that an Organization or a Project asks for, and what shows that an existing one is meant for it. */
export interface NamespaceClaim {
  kind: 'Organization' | 'Project';
  name: string;
  namespace: string;
  /** With all of these, the namespace is handed over. */
  labels: Labels;
  /** Greenhouse hands a namespace over by an owner reference to this. */
  uid?: string | undefined;
}

/** The label that a namespace gets in place of the claim's when its Organization or Project is deleted. */
export function releasedLabel(kind: NamespaceClaim['kind']): string {
  return `rolegate.dev/released-by-${kind.toLowerCase()}`;
}

export function isHandedOver({ labels, uid }: NamespaceClaim, { metadata }: KubeObject): boolean {
  if (Object.entries(labels).every(([key, value]) => metadata.labels?.[key] === value)) return true;
  return uid !== undefined && (metadata.ownerReferences?.some((owner) => owner.uid === uid) ?? false);
}

function wasReleasedBy({ kind, name }: NamespaceClaim, { metadata }: KubeObject): boolean {
  return metadata.labels?.[releasedLabel(kind)] === name;
}

/** Whether a deleted Organization or Project of the same name had the namespace, and no other has had it since. */
export function awaitsSuccessor(claim: NamespaceClaim, namespace: KubeObject): boolean {
  return wasReleasedBy(claim, namespace) && Object.keys(claim.labels).every((key) => !namespace.metadata.labels?.[key]);
}

/** The claim's namespace. If a predecessor of the same name left it, it has the labels that it is about to get back. */
export function claimedNamespace(claim: NamespaceClaim, state: State): KubeObject | undefined {
  const found = state.of(TYPES.Namespace)?.get('', claim.namespace);
  if (!found || !awaitsSuccessor(claim, found)) return found;
  return withMetadata(found, { labels: { ...found.metadata.labels, ...claim.labels } });
}

export function describeLabels({ labels }: NamespaceClaim): string {
  return Object.entries(labels)
    .map((pair) => pair.join('='))
    .join(' ');
}

const readOf = ({ namespace }: NamespaceClaim) => ({ type: TYPES.Namespace, name: namespace });

/**
 * Only someone who may patch a namespace can take it over from a deleted Organization or Project of the same name. The
 * chart has the same rule as a ValidatingAdmissionPolicy, which holds while the webhooks are removed.
 */
export function successorGuard<T>(claimOf: (object: T) => NamespaceClaim): GuardRule<T> {
  const gateOf = (claim: NamespaceClaim): Gate => ({
    reads: [readOf(claim)],
    objection(state) {
      const namespace = state.of(TYPES.Namespace)?.get('', claim.namespace);
      if (!namespace || !wasReleasedBy(claim, namespace) || isHandedOver({ ...claim, uid: undefined }, namespace))
        return undefined;
      return `taking back the namespace of an earlier ${claim.kind} of this name, which may still hold its Secrets,`;
    },
    // The API server treats a request for one namespace as a request inside it.
    unless: { verb: 'patch', type: TYPES.Namespace, namespace: claim.namespace, name: claim.namespace },
  });
  return {
    id: 'guard-namespace-successor',
    onCreate: (object) => gateOf(claimOf(object)),
    onUpdate: (object, old) =>
      claimOf(object).namespace === claimOf(old).namespace ? undefined : gateOf(claimOf(object)),
  };
}

export function namespaceIsNotOwned<T>(claimOf: (object: T) => NamespaceClaim, field: string): WarningRule<T> {
  return {
    id: 'namespace-not-owned',
    readsOnCreate: (object) => [readOf(claimOf(object))],
    check(object, { state }, warn) {
      const claim = claimOf(object);
      const namespace = claimedNamespace(claim, state);
      if (namespace && !isHandedOver(claim, namespace))
        warn(field, `no access until its Namespace is labelled ${describeLabels(claim)}`);
    },
  };
}
