import { NAMESPACE } from '../generated.js';
import type { ClusterAddress } from './cluster.js';
import { ControlPlane } from './control-plane.js';
import { authenticationConfig, authorizationConfig, installOnHub, installOnMember } from './install.js';
import { freePort } from './processes.js';

/** Plain data about a hub with Rolegate installed, and its members, which trust the hub's issuer. No Rolegate process runs yet. */
export interface FleetAddress {
  folder: string;
  /** Where the hub expects Rolegate. */
  port: number;
  hub: ClusterAddress;
  /** Of the shipped ServiceAccount, which has the shipped RBAC and nothing else. */
  token: string;
  kubeconfig: string;
  members: { address: ClusterAddress; token: string }[];
}

export async function startFleet(
  memberNames: string[],
  { audit = true, preparesMembers = true } = {},
): Promise<{ plane: ControlPlane; fleet: FleetAddress }> {
  const plane = await ControlPlane.start();
  const [port, hubPort] = [await freePort(), await freePort()];
  const issuer = `https://127.0.0.1:${hubPort}`;
  const hubOptions = {
    audit,
    port: hubPort,
    authorizationConfig: authorizationConfig(plane, port),
    extraFlags: { 'service-account-issuer': issuer },
  };
  const trustingHub = { 'authentication-config': authenticationConfig(plane, issuer) };
  const [{ hub, token }, ...members] = await Promise.all([
    plane.addCluster('hub', hubOptions).then(async ({ cluster }) => {
      await cluster.kubectl(['apply', '-f', 'manifests/identity/issuer-discovery.yaml']);
      return { hub: cluster, token: await installOnHub(cluster, port, plane.ca) };
    }),
    ...memberNames.map(async (name) => {
      const { cluster } = await plane.addCluster(name, { audit, extraFlags: trustingHub });
      return { address: cluster.address, token: preparesMembers ? await installOnMember(cluster) : '' };
    }),
  ]);
  const kubeconfig = plane.write('rolegate.kubeconfig', hub.kubeconfig({ token, namespace: NAMESPACE }));
  return { plane, fleet: { folder: plane.folder, port, hub: hub.address, token, kubeconfig, members } };
}

export function serveArgs({ folder, port, kubeconfig }: FleetAddress): string[] {
  return [
    'serve',
    '--kubeconfig',
    kubeconfig,
    '--port',
    String(port),
    '--cert-dir',
    folder,
    '--client-ca',
    `${folder}/ca.crt`,
  ];
}
