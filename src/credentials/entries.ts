import PQueue from 'p-queue';
import { trimMetadata } from '../domain/admission/our-keys.js';
import type { Claim } from '../domain/inventory/claims.js';
import {
  argoCd,
  clusterProfile,
  type Entry,
  type InventoryFormat,
  type MemberConfig,
} from '../domain/inventory/entry.js';
import type { FieldNames } from '../domain/inventory/field-names.js';
import { ARGO_CD, type FleetConfig, type Inventory } from '../domain/inventory/fleet-config.js';
import type { ExecEntry, MemberAddress } from '../domain/kubernetes/kubeconfig.js';
import { hasFinalizer, type KubeObject, qualifiedName } from '../domain/kubernetes/object.js';
import type { ResourceType } from '../domain/kubernetes/resource-types.js';
import { failure } from '../domain/kubernetes/status.js';
import { REVOKE_FINALIZER } from '../domain/rbac/managed.js';
import { memoized } from '../domain/values/collections.js';
import { InputError } from '../domain/values/fault.js';
import { ignoreStatus } from '../kube/api-error.js';
import type { KubeClient } from '../kube/client.js';
import { discoverGroup } from '../kube/discovery.js';
import { checkPlugin, runPlugin } from '../kube/kubeconfig/exec-plugin.js';
import { type Issued, inlineIdentity } from '../kube/kubeconfig/identity.js';
import type { Endpoint } from '../kube/transport.js';
import { checkAddressFields, checkUserFields } from './check-fields.js';
import { type ClusterCredentials, lifecycleOf, memberEndpoint, routeOrRefusal } from './credentials.js';

const TIME_LIMIT = 20_000;
const RENEW_AHEAD = 60_000;

/** Cloud plugins are large programs, and a new leader needs one for every member at once. */
const RUNNING_AT_ONCE = 12;
/** Members whose plugin hung the last time share this many of those places, so that the others are always free. */
const HANGING_AT_ONCE = 4;
/** A run that fails after this long counts as having hung. */
const HUNG_AFTER = 5000;

/** Runs members' credential plugins, a few at a time. A member whose plugin failed the last time waits at the back. */
class Plugins {
  readonly #all = new PQueue({ concurrency: RUNNING_AT_ONCE });
  readonly #hanging = new PQueue({ concurrency: HANGING_AT_ONCE });

  constructor(private readonly signal: AbortSignal) {}

  /** The caller has made sure that the operator named this command. */
  issuerOf(exec: ExecEntry, address: MemberAddress): () => Promise<Issued> {
    let last: 'worked' | 'failed' | 'hung' = 'worked';
    const run = async (): Promise<Issued> => {
      const started = performance.now();
      try {
        const options = { audience: 'nobody', timeLimit: TIME_LIMIT, signal: this.signal } as const;
        const { identity, expiresAt } = await runPlugin(exec, address, options);
        last = 'worked';
        return { identity, expiresAt, renewAt: expiresAt - Math.min(RENEW_AHEAD, (expiresAt - Date.now()) / 10) };
      } catch (error) {
        last = performance.now() - started < HUNG_AFTER ? 'failed' : 'hung';
        throw error;
      }
    };
    const runInTurn = (): Promise<Issued> => this.#all.add(run, { priority: last === 'worked' ? 1 : 0 });
    return () => (last === 'hung' ? this.#hanging.add(runInTurn) : runInTurn());
  }
}

/** Reads the credentials in inventory entries. No plugin runs until a connection needs its token. */
export class EntryCredentials {
  readonly of = memoized((claim: Claim) => this.#build(claim));
  readonly #plugins: Plugins;

  constructor(private readonly context: { fleet: FleetConfig; hubAddress: MemberAddress; signal: AbortSignal }) {
    this.#plugins = new Plugins(context.signal);
  }

  #build({ entry, inventory, isListed, isHeld }: Claim): ClusterCredentials {
    const format = formatOf(inventory);
    const { fieldNames } = format;
    const name = `${format.noun} ${qualifiedName(entry.metadata)}`;
    return {
      ...lifecycleOf(entry),
      isDeleting: !isListed,
      isHeld: isHeld && hasFinalizer(entry, REVOKE_FINALIZER),
      ...routeOrRefusal(
        entry.details,
        () => ({
          ...this.#endpointOf(format.memberConfigOf(entry, inventory, this.context.fleet), name, fieldNames),
          fieldNames,
        }),
        (cause) => failure('InventoryEntryRefused', `${name} is refused: ${cause}`),
      ),
    };
  }

  #endpointOf({ address: given, user, isHub }: MemberConfig, name: string, fieldNames: FieldNames): Endpoint {
    if (!isHub) checkAddressFields(given, fieldNames);
    checkUserFields(user, fieldNames);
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

/** The version of ClusterProfile that the hub prefers. Throws if it has none. */
export async function discoverProfiles(hub: KubeClient): Promise<ResourceType> {
  const [group, plural] = ['multicluster.x-k8s.io', 'clusterprofiles'];
  const type = (await discoverGroup(hub, group).catch(ignoreStatus(404)))?.get(plural);
  if (!type) throw new Error(`the CRD ${plural}.${group} is not installed`);
  return type;
}

/** This leaves out Helm's large Secrets. It does not select by Argo CD's label, since an entry may lose that. */
export const ARGO_CD_SECRETS = { fieldSelector: 'type!=helm.sh/release.v1' };

const formatOf = ({ kind }: Inventory): InventoryFormat => (kind === ARGO_CD ? argoCd : clusterProfile);

export function entryOf(raw: KubeObject, inventory: Inventory): Entry | undefined {
  const entry = formatOf(inventory).read(raw);
  return entry && { metadata: trimMetadata(raw.metadata), ...entry };
}
