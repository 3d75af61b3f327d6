import pMap from 'p-map';
import PQueue from 'p-queue';
import { CredentialReader } from '../../credentials/once.js';
import type { FleetConfig } from '../../domain/inventory/fleet-config.js';
import { type KubeObject, qualifiedName } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import type { Live } from '../../domain/rbac/managed.js';
import { type MemberReading, memberObjectReader, ROLES_FORBIDDEN } from '../../domain/review/members.js';
import { LIMITS } from '../../domain/values/limits.js';
import { messageOf } from '../../domain/values/text.js';
import { hasStatus } from '../../kube/api-error.js';
import { identityOn } from '../../kube/built-in.js';
import { KubeClient } from '../../kube/client.js';
import { discoverResources } from '../../kube/discovery.js';
import { type HubEndpoint, loadHubEndpoint, selectionOf } from '../../kube/kubeconfig/hub-endpoint.js';
import { childScope } from '../../kube/timing.js';
import type { Endpoint } from '../../kube/transport.js';

/** Each takes a few sockets, and a member that hangs keeps its place until it times out. */
const MEMBERS_AT_ONCE = 100;
const SIGN_INS_AT_ONCE = 8;
const LONGEST_READ = 120_000;
const KINDS = ['ClusterRole', 'ClusterRoleBinding', 'RoleBinding', 'Namespace'] as const;
const AUDITOR_ROLE = 'the ClusterRole in manifests/auditor/rbac.yaml has all that a review needs';

type Readings = Map<string, MemberReading>;

interface ReadingOptions {
  onProgress(done: number): void;
  /** How long each member may take, in milliseconds. */
  timeout?: number | undefined;
}

/** Reads the Clusters' members with the credentials that the reconciler uses. */
export async function readMembers(
  hub: HubEndpoint,
  clusters: KubeObject[],
  fleet: FleetConfig,
  options: ReadingOptions,
): Promise<Readings> {
  const scope = childScope();
  const credentials = new CredentialReader(hub, fleet, scope.signal);
  const members = new Map(
    clusters.map((cluster) => [qualifiedName(cluster.metadata), () => credentials.endpointOf(cluster)]),
  );
  return readAll(members, { isRolegate: true }, options).finally(() => scope.abort());
}

/** Reads members through contexts of the caller's kubeconfig. `contexts` has the context of each place. */
export function readContexts(
  contexts: ReadonlyMap<string, string>,
  kubeconfig: string | undefined,
  options: ReadingOptions,
): Promise<Readings> {
  return readAll(contextSignIns(contexts, kubeconfig), { isRolegate: false }, options);
}

/** For each context, a function that loads its credentials. */
export function contextSignIns(
  contexts: ReadonlyMap<string, string>,
  kubeconfig: string | undefined,
): Map<string, () => Promise<Endpoint>> {
  const wording = {
    contextFlag: '--member-context',
    noKubeconfig: '--member-context needs a kubeconfig: give --kubeconfig FILE',
    failureText: 'cannot load the credentials',
  };
  // A context that does not exist is a wrong call, and not a member that is down.
  for (const context of contexts.values()) selectionOf({ kubeconfig, context, wording });
  // A credential plugin may ask for a password, and only one can have the terminal.
  const signIns = new PQueue({ concurrency: process.stdin.isTTY ? 1 : SIGN_INS_AT_ONCE });
  const signIn = (context: string) => (): Promise<Endpoint> =>
    signIns.add(() => loadHubEndpoint({ kubeconfig, context, wording, interactive: true }));
  return new Map([...contexts].map(([place, context]) => [place, signIn(context)]));
}

/** Reads the whole RBAC of members, side by side. One that fails has a gap that says why, and stops no other. */
async function readAll(
  members: ReadonlyMap<string, () => Promise<Endpoint>>,
  { isRolegate }: { isRolegate: boolean },
  { onProgress, timeout }: ReadingOptions,
): Promise<Readings> {
  const readObject = memberObjectReader();
  const readings: Readings = new Map();
  const read = async ([place, endpointOf]: [string, () => Promise<Endpoint>]): Promise<void> => {
    const reading = await endpointOf()
      .then((endpoint) => readMember(endpoint, isRolegate, readObject, timeout))
      .catch((error: unknown): MemberReading => {
        const advice = !isRolegate && hasStatus(error, 403) ? `; ${AUDITOR_ROLE}` : '';
        return { gap: { read: 'not', cause: messageOf(error) + advice } };
      });
    readings.set(place, reading);
    onProgress(readings.size);
  };
  if (members.size > 0) onProgress(0);
  await pMap(members, read, { concurrency: MEMBERS_AT_ONCE });
  return readings;
}

export async function readMember(
  endpoint: Endpoint,
  isRolegate: boolean,
  readObject: ReturnType<typeof memberObjectReader>,
  timeout = LONGEST_READ,
): Promise<MemberReading> {
  const deadline = AbortSignal.timeout(timeout);
  const client = new KubeClient(endpoint, { signal: deadline });
  const objects: Live[] = [];
  const list = async (kind: (typeof KINDS)[number] | 'Role'): Promise<void> => {
    for await (const { items } of client.pages(TYPES[kind], { metadataOnly: kind === 'Namespace' })) {
      for (const item of items) objects.push(readObject(kind, item));
      // A member could send pages without end.
      if (objects.length > LIMITS.objectsPerMember)
        throw new Error(`it has more than ${LIMITS.objectsPerMember} RBAC objects and namespaces`);
    }
  };
  const listRoles = (): Promise<MemberReading['gap']> =>
    list('Role').then(
      () => undefined,
      (error: unknown) => {
        if (!hasStatus(error, 403)) throw error;
        const cause = isRolegate ? ROLES_FORBIDDEN : `you may not list Roles there; ${AUDITOR_ROLE}`;
        return { read: 'partly', cause };
      },
    );
  try {
    const [gap, identity, serviceAccounts, resources] = await Promise.all([
      listRoles(),
      // The caller's own risks are not those of Rolegate, so they are not accepted for it.
      isRolegate ? identityOn(client).catch(() => undefined) : undefined,
      // These two only refine an answer.
      serviceAccountsOn(client).catch(() => undefined),
      discoverResources(client).catch(() => undefined),
      ...KINDS.map(list),
    ]);
    return { objects, identity: identity?.username, gap, serviceAccounts, resources };
  } catch (error) {
    throw deadline.aborted ? new Error(`it has not listed its RBAC in ${Math.round(timeout / 1000)} s`) : error;
  } finally {
    client.close();
  }
}

async function serviceAccountsOn(client: KubeClient): Promise<Set<string> | undefined> {
  const names = new Set<string>();
  let count = 0;
  for await (const { items } of client.pages(TYPES.ServiceAccount, { metadataOnly: true })) {
    for (const { metadata } of items) names.add(qualifiedName(metadata));
    count += items.length;
    if (count > LIMITS.objectsPerMember) return undefined;
  }
  return names;
}
