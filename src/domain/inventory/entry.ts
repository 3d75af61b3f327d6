import type { ExecEntry, InlineUser, MemberAddress } from '../kubernetes/kubeconfig.js';
import { isObjectName, shortHash } from '../kubernetes/names.js';
import type { KubeObject, Labels } from '../kubernetes/object.js';
import type { Report } from '../values/fault.js';
import { InputError } from '../values/input-error.js';
import { listNames } from '../values/text.js';
import type { FleetConfig, Inventory } from './fleet-config.js';

/** One cluster as an inventory lists it. */
export interface Entry extends KubeObject {
  /** What the inventory calls it, which need not be a valid name. */
  title: string;
  /** What says how to reach it, in the inventory's own format. */
  details: unknown;
  /** It is no entry any more, though the object is still there. It can be used to revoke, and for nothing else. */
  hasLeft?: boolean;
}

/** How to reach a member. */
export interface Directions {
  address: MemberAddress;
  /** It is the cluster that the inventory is on, so the hub's own address and CA lead there. */
  isHub?: boolean;
  /** `exec` is only ever a command that the operator named. */
  user: InlineUser & { exec?: ExecEntry | undefined };
}

export interface InventoryFormat {
  /** What an entry is, for messages. */
  noun: string;
  /** `undefined` for an object that is no entry, and that no Cluster may have written through. */
  read(raw: KubeObject): Omit<Entry, 'metadata'> | undefined;
  /** Throws an `InputError` that quotes no credentials. */
  directionsOf(entry: Entry, inventory: Inventory, config: FleetConfig): Directions;
}

/** A reader's message ends with the value, which may be a credential. */
export const refuseQuietly: Report = (field, message) => {
  throw new InputError(`${field || 'it'} ${message.split(',')[0]}`);
};

/** As client-go does, this takes a server without a scheme for https:// only if there are settings for TLS. */
export function withScheme(address: MemberAddress, user: InlineUser = {}): MemberAddress {
  const { server = '' } = address;
  const hasTls =
    address['certificate-authority-data'] || address['insecure-skip-tls-verify'] || user['client-certificate-data'];
  return server !== '' && !server.includes('://') && hasTls ? { ...address, server: `https://${server}` } : address;
}

/** A variable such as `LD_PRELOAD` or `PATH` would let an entry choose what runs. */
export function allowedVariables(given: Labels, { allowedEnv = [] }: Inventory): { name: string; value: string }[] {
  const refused = Object.keys(given).filter((name) => !allowedEnv.includes(name));
  if (refused.length > 0)
    throw new InputError(
      `it sets the variable ${listNames(refused)}, which allowedEnv in the fleet configuration does not list`,
    );
  return Object.entries(given).map(([name, value]) => ({ name, value }));
}

export function clusterNameOf({ title }: Entry): string {
  if (isObjectName(title)) return title;
  const plain = title
    .toLowerCase()
    .split(/[^a-z0-9]+/)
    .filter(Boolean)
    .join('-');
  return isObjectName(plain) ? plain : `${plain.slice(0, 52) || 'cluster'}-${shortHash(title, 10)}`;
}

/** By these a tool knows what it applied. On a Cluster they would make it prune that Cluster. */
const TRACKING_LABELS = ['app.kubernetes.io/instance', 'argocd.argoproj.io/instance', 'applyset.kubernetes.io/part-of'];
export const SECRET_TYPE_LABEL = 'argocd.argoproj.io/secret-type';

export function clusterLabelsOf({ metadata }: Entry): Labels {
  const labels = Object.entries(metadata.labels ?? {});
  return Object.fromEntries(labels.filter(([key]) => key !== SECRET_TYPE_LABEL && !TRACKING_LABELS.includes(key)));
}
