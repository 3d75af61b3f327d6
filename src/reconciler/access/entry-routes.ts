import type { Claim } from '../../domain/inventory/claims.js';
import type { Directions, InventoryFormat } from '../../domain/inventory/entry.js';
import type { FleetConfig } from '../../domain/inventory/fleet-config.js';
import { failure } from '../../domain/kubernetes/condition.js';
import type { MemberAddress } from '../../domain/kubernetes/kubeconfig.js';
import { hasFinalizer, qualifiedName } from '../../domain/kubernetes/object.js';
import { REVOKE_FINALIZER } from '../../domain/rbac/mark.js';
import { InputError } from '../../domain/values/input-error.js';
import { checkPlugin } from '../../kube/kubeconfig/exec-plugin.js';
import { inlineIdentity } from '../../kube/kubeconfig/identity.js';
import { memberEndpoint } from '../../kube/member/endpoint.js';
import { Plugins } from '../../kube/member/plugin-issuer.js';
import type { Endpoint } from '../../kube/transport.js';
import { type ClusterCredentials, lifecycleOf, routeOrRefusal } from './access.js';

/** Turns an inventory's entries into ways to reach their members. Nothing runs until a connection asks. */
export class EntryRoutes {
  readonly #read = new WeakMap<Claim, ClusterCredentials>();
  readonly #plugins: Plugins;

  constructor(private readonly context: { fleet: FleetConfig; hubAddress: MemberAddress; signal: AbortSignal }) {
    this.#plugins = new Plugins(context.signal);
  }

  accessOf(claim: Claim, format: InventoryFormat): ClusterCredentials {
    const access = this.#read.get(claim) ?? this.#build(claim, format);
    this.#read.set(claim, access);
    return access;
  }

  #build({ entry, inventory, isListed, isHeld }: Claim, format: InventoryFormat): ClusterCredentials {
    const name = `${format.noun} ${qualifiedName(entry.metadata)}`;
    return {
      ...lifecycleOf(entry),
      isDeleting: !isListed,
      isHeld: isHeld && hasFinalizer(entry, REVOKE_FINALIZER),
      ...routeOrRefusal(
        entry.details,
        () => this.#endpointOf(format.directionsOf(entry, inventory, this.context.fleet), name),
        (cause) => failure('InventoryEntryRefused', `${name} is refused: ${cause}`),
      ),
    };
  }

  #endpointOf({ address: given, user, isHub }: Directions, name: string): Endpoint {
    const address = isHub ? this.context.hubAddress : given;
    const inline = inlineIdentity(user);
    const { exec } = user;
    if (!exec) return memberEndpoint(address, inline, `they have expired or were revoked, so replace them in ${name}`);
    const fault = checkPlugin(exec);
    if (fault) throw new InputError(fault);
    const issue = this.#plugins.issuerOf(exec, address);
    const withInlineCertificate: typeof issue = async () => {
      const issued = await issue();
      return issued.identity.cert
        ? issued
        : { ...issued, identity: { ...inline, authorization: issued.identity.authorization } };
    };
    return memberEndpoint(
      address,
      withInlineCertificate,
      `they come from the plugin of ${name}, so check that the member knows that identity`,
    );
  }
}
