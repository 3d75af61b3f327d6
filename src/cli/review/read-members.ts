import pMap from 'p-map';
import { CredentialReader } from '../../credentials/once.js';
import type { FleetConfig } from '../../domain/inventory/fleet-config.js';
import { type KubeObject, qualifiedName } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import type { Live } from '../../domain/rbac/managed.js';
import { type MemberReading, memberObjectReader } from '../../domain/review/members.js';
import { LIMITS } from '../../domain/values/limits.js';
import { messageOf } from '../../domain/values/text.js';
import { hasStatus } from '../../kube/api-error.js';
import { builtInApis } from '../../kube/built-in.js';
import { KubeClient } from '../../kube/client.js';
import type { HubEndpoint } from '../../kube/kubeconfig/hub-endpoint.js';
import { childScope } from '../../kube/timing.js';
import type { Endpoint } from '../../kube/transport.js';

/** Each takes a few sockets, and a member that hangs keeps its place until it times out. */
const MEMBERS_AT_ONCE = 100;
const LONGEST_READ = 120_000;
const KINDS = ['ClusterRole', 'ClusterRoleBinding', 'RoleBinding', 'Namespace'] as const;

type ObjectReader = ReturnType<typeof memberObjectReader>;

/** Reads the whole RBAC of members, side by side. One that fails has a gap that says why, and stops no other. */
export async function readMembers(
  hub: HubEndpoint,
  clusters: KubeObject[],
  fleet: FleetConfig,
  onProgress: (done: number) => void,
): Promise<Map<string, MemberReading>> {
  const scope = childScope();
  const credentials = new CredentialReader(hub, fleet, scope.signal);
  const readObject = memberObjectReader();
  const readings = new Map<string, MemberReading>();
  const read = async (cluster: KubeObject): Promise<void> => {
    const reading = await credentials
      .endpointOf(cluster)
      .then((endpoint) => readMember(endpoint, readObject))
      .catch((error: unknown): MemberReading => ({ gap: { read: 'not', cause: messageOf(error) } }));
    readings.set(qualifiedName(cluster.metadata), reading);
    onProgress(readings.size);
  };
  if (clusters.length > 0) onProgress(0);
  await pMap(clusters, read, { concurrency: MEMBERS_AT_ONCE });
  scope.abort();
  return readings;
}

async function readMember(endpoint: Endpoint, readObject: ObjectReader): Promise<MemberReading> {
  const deadline = AbortSignal.timeout(LONGEST_READ);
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
        return {
          read: 'partly',
          cause: 'Rolegate may not list Roles there; apply manifests/member/rbac.yaml again, or run onboard',
        };
      },
    );
  try {
    const [gap, identity] = await Promise.all([listRoles(), identityOn(client), ...KINDS.map(list)]);
    return { objects, identity, gap };
  } catch (error) {
    throw deadline.aborted ? new Error(`it has not listed its RBAC in ${LONGEST_READ / 1000} s`) : error;
  } finally {
    client.close();
  }
}

/** Rolegate's username on a member, by which its own binding is told from the others. The request stores nothing. */
async function identityOn(client: KubeClient): Promise<string | undefined> {
  const review = await builtInApis(client)
    .authentication.createSelfSubjectReview({ body: {} })
    .catch(() => undefined);
  const username = review?.status?.userInfo?.username;
  return typeof username === 'string' ? username : undefined;
}
