import type { KubeObject } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import type { Live } from '../../domain/rbac/managed.js';
import type { Owner } from '../../domain/rbac/mark.js';
import {
  awaitsSuccessor,
  isHandedOver,
  type NamespaceClaim,
  releasedLabel,
} from '../../domain/rbac/namespace-claim.js';
import { sleep } from '../../kube/timing.js';
import type { Context } from '../context.js';
import type { ManagedObjects } from '../managed-objects.js';

/** On the binding of the admission policy that asks a successor's creator for `patch` on the namespace. */
const GUARDS_LABEL = 'rolegate.dev/guards';
/** That policy reads namespaces from the API servers' caches, which must have the label before the name is free. */
const POLICY_CACHE_LAG = 1000;

/** Lets go of the namespace of a deleted Organization or Project, and gives it back to a successor of that name. */
export class HubNamespaces {
  constructor(
    private readonly context: Context,
    private readonly objects: ManagedObjects,
  ) {}

  async release(owner: Owner, source: KubeObject, claim: NamespaceClaim): Promise<void> {
    const namespace = this.#find(claim);
    if (!namespace || !isHandedOver(claim, namespace)) return;
    const held = Object.keys(claim.labels).filter((key) => namespace.metadata.labels?.[key] === claim.labels[key]);
    const labels = { ...Object.fromEntries(held.map((key) => [key, null])), [releasedLabel(claim.kind)]: claim.name };
    // Greenhouse and Gardener make a source the owner of its namespace, which the garbage collector would then delete.
    const ownerReferences = namespace.metadata.ownerReferences?.filter(({ uid }) => uid !== source.metadata.uid);
    await this.objects.apply(owner, {
      verb: 'patch',
      object: namespace,
      patch: { metadata: { labels, ownerReferences } },
    });
    await sleep(POLICY_CACHE_LAG, this.context.signal);
  }

  async takeBack(owner: Owner, source: KubeObject, claim: NamespaceClaim): Promise<void> {
    const namespace = this.#find(claim);
    if (!namespace || !awaitsSuccessor(claim, namespace) || !(await this.#creatorWasAsked(source, claim))) return;
    const labels = { ...claim.labels, [releasedLabel(claim.kind)]: null };
    await this.objects.apply(owner, { verb: 'patch', object: namespace, patch: { metadata: { labels } } });
  }

  #find({ namespace }: NamespaceClaim): Live | undefined {
    return this.objects.get('Namespace', '', namespace);
  }

  /** The hub does not record who created an object. The evidence is that the policy was there when they did. */
  async #creatorWasAsked({ metadata }: KubeObject, { kind }: NamespaceClaim): Promise<boolean> {
    const selectors = { labelSelector: `${GUARDS_LABEL}=${kind.toLowerCase()}-successor` };
    const bindings = await this.context.hub.client.list(TYPES.ValidatingAdmissionPolicyBinding, { selectors });
    const timeOf = (time = ''): number => Date.parse(time);
    return bindings.some((binding) => timeOf(binding.metadata.creationTimestamp) < timeOf(metadata.creationTimestamp));
  }
}
