import { INVENTORY_ENTRY } from '../domain/greenhouse/cluster.js';
import { type Claim, claimsOf, inventoriesAt, sourceOf, sourceOfEntry } from '../domain/inventory/claims.js';
import { ARGO_CD, type FleetConfig, type Inventory, NO_FLEET_CONFIG } from '../domain/inventory/fleet-config.js';
import { type KubeObject, qualifiedName } from '../domain/kubernetes/object.js';
import { TYPES } from '../domain/kubernetes/resource-types.js';
import { getOrInsert } from '../domain/values/collections.js';
import { messageOf, quote } from '../domain/values/text.js';
import { KubeClient } from '../kube/client.js';
import type { HubEndpoint } from '../kube/kubeconfig/hub-endpoint.js';
import type { Endpoint } from '../kube/transport.js';
import { chooseCredentials } from './credentials.js';
import { ARGO_CD_SECRETS, discoverProfiles, EntryCredentials, entryOf } from './entries.js';
import { AccountTokens, type ClusterSecret, readClusterSecret, SECRET_TYPES, SecretCredentials } from './secrets.js';

/** What one list of the entries of a `kind/namespace` gave. */
interface Listing {
  source: string;
  claims: Claim[];
  failure?: string;
}

/** Finds members' credentials for a command, which reads the hub once, as its user, and writes nothing. */
export class CredentialReader {
  readonly #hub: KubeClient;
  readonly #secrets = new Map<string, ClusterSecret>();
  readonly #listings = new Map<string, Promise<Listing>>();
  readonly #bySecret: SecretCredentials;
  readonly #byEntry: EntryCredentials;

  constructor(
    hub: HubEndpoint,
    private readonly fleet: FleetConfig,
    signal: AbortSignal,
  ) {
    this.#hub = new KubeClient(hub, { signal });
    const tokens = new AccountTokens(this.#hub, { revokeTimeout: 0, now: Date.now, isReadOnly: true });
    this.#bySecret = new SecretCredentials(tokens, { now: Date.now, latest: (key) => this.#secrets.get(key) });
    this.#byEntry = new EntryCredentials({ fleet, hubAddress: hub.address, signal });
  }

  /** Throws an error that says why there is none. */
  async endpointOf(cluster: KubeObject): Promise<Endpoint> {
    const { name, annotations } = cluster.metadata;
    const reference = annotations?.[INVENTORY_ENTRY];
    const [secret, listings] = await Promise.all([
      this.#secretOf(cluster).catch((error: unknown) => {
        // Whoever may read an inventory need not be allowed to read the organization's Secrets too.
        if (reference === undefined) throw new Error(`its Secret on the hub cannot be read: ${messageOf(error)}`);
        return undefined;
      }),
      Promise.all(this.fleet.inventories.map((inventory) => this.#listingOf(inventory))),
    ]);
    const follows = `it follows the inventory entry ${quote(reference ?? '', 400)}`;
    const { credentials } = chooseCredentials({
      cluster,
      secret: secret && this.#bySecret.of(secret),
      claims: [...new Set(listings)].flatMap(({ claims }) =>
        claims.filter(({ key }) => key === qualifiedName(cluster.metadata)),
      ),
      credentialsOf: this.#byEntry.of,
      // Without a fleet configuration, nothing shows whether the controllers use the entry or the Secret.
      whyUnreadable: (entry) =>
        this.fleet === NO_FLEET_CONFIG
          ? `${follows}, so give the reconciler's --fleet-config`
          : listings.find(({ source }) => source === sourceOfEntry(entry))?.failure,
    });
    if (credentials?.endpoint) return credentials.endpoint;
    const missing =
      reference === undefined
        ? `Secret ${name} of type ${SECRET_TYPES.join(' or ')} is missing`
        : `${follows}, which --fleet-config does not lead to`;
    throw new Error(credentials?.refusal?.message ?? missing);
  }

  async #secretOf({ metadata }: KubeObject): Promise<ClusterSecret | undefined> {
    const { name, namespace } = metadata;
    const raw = await this.#hub.get<KubeObject & { type: string }>(TYPES.Secret, name, { namespace });
    if (raw && SECRET_TYPES.includes(raw.type)) this.#secrets.set(qualifiedName(metadata), readClusterSecret(raw));
    return this.#secrets.get(qualifiedName(metadata));
  }

  #listingOf(inventory: Inventory): Promise<Listing> {
    const source = sourceOf(inventory);
    return getOrInsert(this.#listings, source, () =>
      this.#list(inventory).then(
        (claims) => ({ source, claims }),
        (error: unknown) => ({ source, claims: [], failure: `its inventory cannot be read: ${messageOf(error)}` }),
      ),
    );
  }

  async #list(inventory: Inventory): Promise<Claim[]> {
    const { kind, namespace } = inventory;
    const objects = await (kind === ARGO_CD
      ? this.#hub.list(TYPES.Secret, { namespace, selectors: ARGO_CD_SECRETS })
      : this.#hub.list(await discoverProfiles(this.#hub), { namespace }));
    const readers = inventoriesAt(sourceOf(inventory), this.fleet);
    return objects.flatMap((raw) => entryOf(raw, inventory) ?? []).flatMap((entry) => claimsOf(entry, readers));
  }
}
