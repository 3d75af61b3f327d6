import { stateOf } from '../../../src/domain/check/apply.js';
import { TYPES } from '../../../src/domain/kubernetes/resource-types.js';
import * as o from '../../support/objects.js';

export const SETTINGS = { revokeTimeout: 300_000, restoreGrace: 300_000 };
export const CLUSTERS = ['c1', 'c2'];
export const BINDINGS = ['a', 'b'];
export const TEAMS = ['blue', 'red'];
export const REFUSED_USER = 'mallory';

/** A seeded source of choices (mulberry32). */
export function dice(seed: number) {
  let state = seed;
  const next = () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), 1 | state);
    mixed = (mixed + Math.imul(mixed ^ (mixed >>> 7), 61 | mixed)) ^ mixed;
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
  return {
    chance: (probability) => next() < probability,
    pick: (items) => items[Math.floor(next() * items.length)],
    some: (items) => items.filter(() => next() < 0.6),
    shuffled: (items) =>
      items
        .map((item) => [next(), item])
        .sort(([left], [right]) => left - right)
        .map(([, item]) => item),
  };
}

const idOf = ({ kind, metadata }) => `${kind}/${metadata.name}`;

/** What lies outside Rolegate: a clock, a hub that honours finalizers, and servers behind addresses. */
export class World {
  now = 1_800_000_000_000;
  hub = stateOf([]);
  /** The objects of a backup that a restore has yet to bring. */
  arriving = [];
  servers = [];
  /** Each has a `server`, and a `fault`: none, refuse or hang. */
  addresses = new Map();
  onHubChange = (_before, _after) => {};
  #serial = 0;

  constructor() {
    for (const name of ['s1', 's2']) this.addServer(name, name, new Map());
    this.addresses.set('s1-alias', { server: this.servers[0], fault: 'none', since: 0 });
    this.addresses.set('typo', { server: undefined, fault: 'refuse', since: 0 });
    for (const object of [o.teamRole('pod-read'), ...TEAMS.map((name) => o.team(name))]) this.create(object);
  }

  addServer(name, identity, objects) {
    const server = { name, identity, objects, refuses: 'nothing' };
    this.servers.push(server);
    this.addresses.set(name, { server, fault: 'none', since: 0 });
    return server;
  }

  uid() {
    return String(++this.#serial).padStart(8, '0');
  }

  get(kind, name) {
    return this.hub.edit(TYPES[kind]).get('acme', name);
  }

  all() {
    return ['TeamRole', 'Team', 'TeamRoleBinding', 'Cluster', 'Secret'].flatMap((kind) => [
      ...(this.hub.of(TYPES[kind])?.list() ?? []),
    ]);
  }

  create(object) {
    if (this.get(object.kind, object.metadata.name)) return;
    const born = { uid: this.uid(), creationTimestamp: new Date(this.now).toISOString() };
    this.#store(undefined, { ...object, metadata: { ...object.metadata, ...born } });
  }

  update(object, changes, metadata = {}) {
    if (object) this.#store(object, { ...object, ...changes, metadata: { ...object.metadata, ...metadata } });
  }

  delete(object) {
    this.update(object, {}, { deletionTimestamp: 'now' });
  }

  /** What the hub's owner means it to hold: during a restore, that includes what has yet to arrive. */
  intended(kind, name) {
    const object = this.get(kind, name) ?? this.arriving.find((entry) => idOf(entry) === `${kind}/${name}`);
    return object?.metadata.deletionTimestamp ? undefined : object;
  }

  serverOf(cluster) {
    return this.addresses.get(this.intended('Secret', cluster)?.address)?.server;
  }

  /** The subjects that a binding is meant to have through a Cluster, worked out without the product's code. */
  subjectsMeant(name, clusterName) {
    const [binding, cluster] = [this.intended('TeamRoleBinding', name), this.intended('Cluster', clusterName)];
    if (!binding || !cluster || !this.intended('Secret', clusterName) || !this.intended('TeamRole', 'pod-read'))
      return [];
    const { teamRefs, usernames, clusterSelector } = binding.spec;
    const isSelected = clusterSelector.clusterName
      ? clusterSelector.clusterName === clusterName
      : cluster.metadata.labels.environment === 'production';
    const hasExpired = Date.parse(binding.metadata.annotations?.['rolegate.dev/expires-at']) <= this.now;
    const groups = teamRefs.flatMap((team) => this.intended('Team', team)?.spec.mappedIdPGroup ?? []);
    return !isSelected || hasExpired || (teamRefs.length > 0 && groups.length === 0) ? [] : [...groups, ...usernames];
  }

  #store(before, after) {
    const isGone = after.metadata.deletionTimestamp && !after.metadata.finalizers?.length;
    const objects = this.hub.edit(TYPES[after.kind]);
    if (isGone) objects.delete('acme', after.metadata.name);
    else objects.set(after);
    this.onHubChange(before, isGone ? undefined : after);
  }
}

export const subjectsOn = (server, binding) =>
  server.objects.get(`ClusterRoleBinding/greenhouse:${binding}`)?.subjects?.map(({ name }) => name) ?? [];
