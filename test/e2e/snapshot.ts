import { onTestFinished } from 'vitest';
import { ControlPlane } from '../../tools/control-plane/control-plane.js';
import { Etcd } from '../../tools/control-plane/etcd.js';
import { fleet, hub } from './fleet.js';

export const etcd = new Etcd(fleet.etcd);

/** Restores a snapshot of the fleet's etcd as it is now. Nothing of it outlasts the test. */
export async function restoreSnapshot() {
  const plane = await ControlPlane.restore({ folder: fleet.folder, ca: fleet.hub.ca, etcd });
  onTestFinished(() => plane.stop());
  return {
    etcd: plane.etcd,
    /** Starts an API server for one of the clusters in the snapshot. Under another name, that is an empty cluster. */
    start({ address }, { name = address.name, ...flags } = {}) {
      const issuer = address === hub.address ? { 'service-account-issuer': `https://127.0.0.1:${address.port}` } : {};
      const options = { controllers: false, adminToken: address.adminToken, extraFlags: { ...issuer, ...flags } };
      return plane.addCluster(name, options).then(({ cluster }) => cluster);
    },
  };
}
