import pMap from 'p-map';
import { CredentialReader } from '../../credentials/once.js';
import type { SignIns } from '../../domain/adoption/ways-in.js';
import { readServerRecord } from '../../domain/cluster/state.js';
import { type KubeObject, qualifiedName } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { listOf, type State } from '../../domain/kubernetes/state.js';
import { type ManagedKind, parseOwnerKey } from '../../domain/rbac/managed.js';
import {
  type MemberObject,
  type MemberReading,
  memberObjectReader,
  serverIdOf,
  whyAnotherServer,
} from '../../domain/review/members.js';
import { didYouMean } from '../../domain/review/warnings.js';
import { InputError } from '../../domain/values/fault.js';
import { compareText, listNames, messageOf, plural, quote, suggest } from '../../domain/values/text.js';
import { identityOn } from '../../kube/built-in.js';
import { KubeClient } from '../../kube/client.js';
import type { HubEndpoint } from '../../kube/kubeconfig/hub-endpoint.js';
import type { Endpoint } from '../../kube/transport.js';
import { contextSignIns, readMember } from '../members/read.js';
import { fleetConfigOf } from '../members/sources.js';
import { showProgress } from '../terminal.js';
import { type AdoptionFlags, clusterFilter, clusterNameOf } from './scope.js';

// Reads the live members for `prune`, which needs more than a review: each binding whole, and as whom Rolegate signs in.

export interface LiveMember {
  cluster: KubeObject;
  endpoint: Endpoint;
  reading: MemberReading;
  /** Each binding as the API server gave it. */
  stored: Map<MemberObject, KubeObject>;
  signIns: SignIns;
}

export interface UnreadMember {
  cluster: string;
  cause: string;
}

const MEMBERS_AT_ONCE = 20;
/** The hub's address of a member may be out of reach from where the command runs. */
const LONGEST_SIGN_IN = 10_000;

/** The members' credentials last until `signal` aborts. */
export async function readLiveMembers(
  flags: AdoptionFlags,
  { state, hub }: { state: State; hub: HubEndpoint },
  signal: AbortSignal,
): Promise<{ members: LiveMember[]; unread: UnreadMember[] }> {
  const includes = clusterFilter(flags, { state });
  const clusters = [...listOf(state, TYPES.Cluster, flags.namespace)];
  const throughContext = contextSignIns(contextsOf(flags, clusters), flags.kubeconfig);
  const credentials = new CredentialReader(hub, await fleetConfigOf(flags), signal);
  const asked = clusters
    .filter(({ metadata: { name } }) => includes(name) && (flags.members || throughContext.has(name)))
    .sort((left, right) => compareText(left.metadata.name, right.metadata.name));
  const readObject = memberObjectReader();
  let done = 0;

  const read = async (cluster: KubeObject): Promise<LiveMember> => {
    const signIn = throughContext.get(cluster.metadata.name);
    const endpoint = await (signIn ? signIn() : credentials.endpointOf(cluster));
    const stored: LiveMember['stored'] = new Map();
    const keep = (kind: ManagedKind, raw: KubeObject): MemberObject => {
      const object = readObject(kind, raw);
      if (object.roleRef && object.owner === undefined) stored.set(object, { ...raw, kind });
      return object;
    };
    const reading = await readMember(endpoint, !signIn, keep);
    demandSameServer(cluster, reading);
    return { cluster, endpoint, reading, stored, signIns: await signInsTo(cluster, reading, state, credentials) };
  };
  const results = await pMap(
    asked,
    (cluster) =>
      read(cluster)
        .catch((error: unknown): UnreadMember => ({ cluster: cluster.metadata.name, cause: messageOf(error) }))
        .finally(() => showProgress(`Reading ${plural(asked.length, 'member')}`, ++done, asked.length)),
    { concurrency: MEMBERS_AT_ONCE },
  );
  return {
    members: results.filter((result) => 'reading' in result),
    unread: results.filter((result) => 'cause' in result),
  };
}

/** The context of each Cluster, by its name. */
function contextsOf({ memberContext = [], namespace }: AdoptionFlags, clusters: KubeObject[]): Map<string, string> {
  const known = clusters.map(({ metadata }) => metadata.name);
  const contexts = new Map<string, string>();
  for (const { cluster, value } of memberContext) {
    const name = clusterNameOf(cluster, namespace);
    if (!known.includes(name)) {
      const advice = didYouMean(suggest(name, known)) || '; write CLUSTER=CONTEXT if the context has another name';
      throw new InputError(`the organization ${quote(namespace)} has no Cluster ${quote(name)} on the hub${advice}`);
    }
    if ((contexts.get(name) ?? value) !== value) throw new InputError(`${quote(name)} is given more than one context`);
    contexts.set(name, value);
  }
  return contexts;
}

const serverOf = ({ metadata }: KubeObject): string | undefined => readServerRecord(metadata).server;

/** The hub's status says nothing about another API server, whatever its objects look like. */
function demandSameServer(cluster: KubeObject, reading: MemberReading): void {
  if (serverOf(cluster) === undefined)
    throw new Error('Rolegate has not connected to this Cluster yet, so it grants nothing there');
  if (serverIdOf(reading) === undefined) throw new Error('it has no kube-system, by which a cluster is known');
  const mismatch = whyAnotherServer(cluster, reading);
  if (mismatch) throw new Error(mismatch);
}

/** Several Clusters, also of other organizations, may reach one member with credentials of their own. */
async function signInsTo(
  cluster: KubeObject,
  { objects = [] }: MemberReading,
  hub: State,
  credentials: CredentialReader,
): Promise<SignIns> {
  const sharing = [...listOf(hub, TYPES.Cluster)].filter((other) => serverOf(other) === serverOf(cluster));
  const signIns: SignIns = { known: [] };
  for (const other of sharing) {
    let client: KubeClient | undefined;
    try {
      client = new KubeClient(await credentials.endpointOf(other), { signal: AbortSignal.timeout(LONGEST_SIGN_IN) });
      signIns.known.push(await identityOn(client));
    } catch (error) {
      signIns.doubt ??= `the identity of Cluster ${qualifiedName(other.metadata)} is unknown, since ${messageOf(error)}`;
    } finally {
      client?.close();
    }
  }
  const seen = new Set(sharing.map(({ metadata }) => metadata.namespace));
  const owners = objects.flatMap(({ owner }) => (owner === undefined ? [] : parseOwnerKey(owner)));
  const writers = owners.flatMap(({ controller, organization }) =>
    controller === 'teamrolebinding' ? organization : [],
  );
  const unseen = [...new Set(writers)].filter((organization) => !seen.has(organization));
  if (unseen.length > 0) signIns.doubt ??= `${listNames(unseen)} uses this member too, and its Cluster was not found`;
  return signIns;
}
