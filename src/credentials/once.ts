import { INVENTORY_ENTRY } from '../domain/greenhouse/cluster.js';
import { type Claim, chooseClaim, claimsOf, sourceOf } from '../domain/inventory/claims.js';
import { ARGO_CD, type FleetConfig, type Inventory } from '../domain/inventory/fleet-config.js';
import { type KubeObject, qualifiedName } from '../domain/kubernetes/object.js';
import { TYPES } from '../domain/kubernetes/resource-types.js';
import { messageOf, quote } from '../domain/values/text.js';
import { KubeClient } from '../kube/client.js';
import { discoverGroup } from '../kube/discovery.js';
import type { HubEndpoint } from '../kube/kubeconfig/hub-endpoint.js';
import type { Endpoint } from '../kube/transport.js';
import type { ClusterCredentials } from './credentials.js';
import { ARGO_CD_SECRETS, EntryRoutes, entryOf, formatOf, PROFILES } from './entries.js';
import { AccountTokens, type ClusterSecret, readClusterSecret, SECRET_TYPES, SecretRoutes } from './secrets.js';

/** Finds the way to a member as the reconciler would, once and without writing. The hub is asked as the caller. */
export class MemberRoutes {
  readonly #hub: KubeClient;
  readonly #secrets = new Map<string, ClusterSecret>();
  readonly #claims = new Map<string, Promise<Claim[]>>();
  readonly #bySecret: SecretRoutes;
  readonly #byEntry: EntryRoutes;

  constructor(
    hub: HubEndpoint,
    private readonly fleet: FleetConfig,
    signal: AbortSignal,
  ) {
    this.#hub = new KubeClient(hub, { signal });
    const tokens = new AccountTokens(this.#hub, { revokeTimeout: 0, now: Date.now, isReadOnly: true });
    this.#bySecret = new SecretRoutes(tokens, { now: Date.now, latest: (key) => this.#secrets.get(key) });
    this.#byEntry = new EntryRoutes({ fleet, hubAddress: hub.address, signal });
  }

  /** Throws an error that says why there is none. */
  async endpointOf(cluster: KubeObject): Promise<Endpoint> {
    const { endpoint, refusal } = await this.#accessTo(cluster);
    if (!endpoint) throw new Error(refusal?.message);
    return endpoint;
  }

  async #accessTo(cluster: KubeObject): Promise<ClusterCredentials> {
    const { name, annotations } = cluster.metadata;
    const mark = annotations?.[INVENTORY_ENTRY];
    const own = mark === undefined ? await this.#secretOf(cluster) : undefined;
    if (own) return this.#bySecret.accessOf(own);

    const accessOf = (claim: Claim): ClusterCredentials =>
      this.#byEntry.accessOf(claim, formatOf(claim.inventory.kind));
    const claims = await this.#claimsOn(cluster);
    const claim = chooseClaim({
      claims,
      cluster,
      hasSecret: false,
      addressOf: (some) => accessOf(some).route?.address,
    });
    if (claim) return accessOf(claim);
    if (mark === undefined) throw new Error(`Secret ${name} of type ${SECRET_TYPES.join(' or ')} is missing`);

    const secret = await this.#secretOf(cluster).catch(() => undefined);
    if (secret) return this.#bySecret.accessOf(secret);
    const advice =
      this.fleet.inventories.length > 0
        ? 'which --fleet-config does not lead to'
        : "so give the reconciler's --fleet-config";
    throw new Error(`it follows the inventory entry ${quote(mark, 400)}, ${advice}`);
  }

  async #secretOf({ metadata }: KubeObject): Promise<ClusterSecret | undefined> {
    const raw = await this.#hub
      .get<KubeObject & { type: string }>(TYPES.Secret, metadata.name, { namespace: metadata.namespace })
      .catch((error: unknown) => {
        throw new Error(`its Secret on the hub cannot be read: ${messageOf(error)}`);
      });
    if (raw && SECRET_TYPES.includes(raw.type)) this.#secrets.set(qualifiedName(metadata), readClusterSecret(raw));
    return this.#secrets.get(qualifiedName(metadata));
  }

  /** An inventory that cannot be read is a failure only for the Clusters that name it. */
  async #claimsOn({ metadata }: KubeObject): Promise<Claim[]> {
    const sources = new Map(this.fleet.inventories.map((inventory) => [sourceOf(inventory), inventory]));
    const lists = [...sources].map(([source, inventory]) => {
      const claims = this.#claims.get(source) ?? this.#list(inventory);
      this.#claims.set(source, claims);
      return claims.catch((error: unknown) => {
        if (!metadata.annotations?.[INVENTORY_ENTRY]?.startsWith(`${source}/`)) return [];
        throw new Error(`its inventory cannot be read: ${messageOf(error)}`);
      });
    });
    return (await Promise.all(lists)).flat().filter(({ key }) => key === qualifiedName(metadata));
  }

  async #list(inventory: Inventory): Promise<Claim[]> {
    const { kind, namespace } = inventory;
    const type =
      kind === ARGO_CD ? TYPES.Secret : (await discoverGroup(this.#hub, PROFILES.group)).get(PROFILES.plural);
    if (!type) throw new Error(`the CRD ${PROFILES.plural}.${PROFILES.group} is not installed`);
    const selectors = kind === ARGO_CD ? ARGO_CD_SECRETS : undefined;
    const readers = this.fleet.inventories.filter((other) => sourceOf(other) === sourceOf(inventory));
    const objects = await this.#hub.list(type, { namespace, selectors });
    return objects.flatMap((raw) => entryOf(raw, formatOf(kind)) ?? []).flatMap((entry) => claimsOf(entry, readers));
  }
}
