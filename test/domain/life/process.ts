import { lifecycleOf } from '../../../src/credentials/credentials.js';
import {
  IDLE,
  INITIAL_STATE,
  isPresent,
  readServerRecord,
  serverRecordPatch,
} from '../../../src/domain/cluster/state.js';
import { step } from '../../../src/domain/cluster/step.js';
import { standingOf } from '../../../src/domain/grants/cluster-result.js';
import { MemberGoals } from '../../../src/domain/grants/goals.js';
import { grantOn } from '../../../src/domain/grants/grant.js';
import { DeletionLog } from '../../../src/domain/grants/restore-grace.js';
import { nextBindingStatus, RECONCILED } from '../../../src/domain/grants/status.js';
import { clusterRecords } from '../../../src/domain/greenhouse/binding-status.js';
import { nextStep } from '../../../src/domain/rbac/diff.js';
import { CLEANUP_FINALIZER, REVOKE_FINALIZER } from '../../../src/domain/rbac/managed.js';
import { BINDINGS, CLUSTERS, REFUSED_USER, SETTINGS } from './world.js';

const HANG_IS_NOTICED_AFTER = 5000;
const DOWN = { ok: false, reason: 'ClusterConnectionFailed', message: 'down' };
const FAILED = { ok: false, reason: 'RBACReconcileFailed', message: 'refused' };
const keyOf = ({ kind, metadata }) => `${kind}/${metadata.name}`;

/** The hub's objects are never changed in place, so each is read once. */
function readOnce(read) {
  const known = new WeakMap();
  return (object) => object && (known.get(object) ?? known.set(object, read(object)).get(object));
}
const clusterSeen = readOnce((cluster) => ({ ...lifecycleOf(cluster), record: readServerRecord(cluster.metadata) }));
const accessSeen = readOnce((secret) => {
  const { address, token } = secret;
  return { ...lifecycleOf(secret), route: token === 'exec' ? undefined : { id: `${address} ${token}`, address } };
});

/**
 * One Rolegate process, without I/O. Every decision is the product's: this only carries effects out, one small act at a
 * time, so that a run can put anything between two of them. `referee` hears of each act that matters.
 */
export class Process {
  links = new Map(CLUSTERS.map((name) => [name, { life: INITIAL_STATE, lines: new Map(), unreported: [] }]));
  #withdrawals = new DeletionLog(SETTINGS.restoreGrace);
  #verdicts = new Map();

  constructor(
    private readonly world,
    private readonly referee,
  ) {
    world.onHubChange = (before, after) => this.#withdrawals.note(before, after, world.hub, world.now);
  }

  lines() {
    return [...this.links.values()].flatMap(({ lines }) => [...lines.values()]);
  }

  hasDeadline() {
    return [...this.links.values()].some(({ effects }) => Number.isFinite(effects.wakeAt));
  }

  /** A connection notices what has become of its address, and stops until the next step. */
  sense(line) {
    const { server, fault, since } = this.world.addresses.get(line.address);
    const isUnnoticed = fault === 'hang' && this.world.now < Math.max(since, line.openedAt) + HANG_IS_NOTICED_AFTER;
    const health = isUnnoticed ? line.health : fault === 'none' && line.token !== 'wrong' ? 'up' : 'down';
    const seen = fault === 'none' && health === 'up' ? server : line.server;
    if (health === line.health && seen === line.server) return;
    Object.assign(line, { health, server: seen, isWorking: false });
    line.outcomes.clear();
  }

  think(name) {
    const link = this.links.get(name);
    const seen = this.#observe(name);
    const { life, effects } = step(link.life, seen);
    for (const report of effects.reports)
      link.unreported.push({ ...report, reached: link.lines.get(report.line?.id)?.server });
    Object.assign(link, { life, effects, seen });
    for (const id of link.lines.keys()) if (!effects.lines.has(id)) link.lines.delete(id);
    for (const [id, { line, assignment }] of effects.lines) {
      const open = link.lines.get(id) ?? this.#open(line);
      link.lines.set(id, open);
      const isWorking = assignment.mode !== 'idle' && open.health === 'up';
      if (!isWorking || JSON.stringify(assignment) !== JSON.stringify(open.assignment)) open.outcomes.clear();
      Object.assign(open, { isWorking }, assignment.mode !== 'idle' && { assignment });
    }
  }

  compare() {
    for (const pair of [...this.links.values()].flatMap(({ effects }) => effects?.comparisons ?? [])) {
      const [first, second] = pair.map((line) => this.#connection(line));
      if (this.#answers(first) && this.#answers(second))
        this.#verdicts.set(pairKey(...pair), first.server === second.server ? 'same' : 'other');
    }
  }

  /** The next write that a step asks of the hub, in the order that `Effects` demands. False if there is none. */
  writeToHub(name) {
    const { effects, seen, unreported } = this.links.get(name);
    if (unreported.length > 0) return this.referee.reported(name, unreported.shift()) ?? true;
    if (!effects) return false;
    const [secret, cluster] = [
      ['Secret', seen.access],
      ['Cluster', seen.cluster],
    ].map(([kind, stored]) => [this.world.get(kind, name)].find((object) => object?.metadata.uid === stored?.uid));
    const hold = (isHeld) => {
      const object = [secret, cluster].find(
        (entry) => entry && lifecycleOf(entry).isHeld !== isHeld && !(isHeld && lifecycleOf(entry).isDeleting),
      );
      if (object && !isHeld) this.referee.releasing(object, this);
      this.world.update(object, {}, { finalizers: isHeld ? [REVOKE_FINALIZER] : [] });
      return object !== undefined;
    };
    if (effects.finalizers === 'add' && hold(true)) return true;
    if (cluster && JSON.stringify(readServerRecord(cluster.metadata)) !== JSON.stringify(effects.record)) {
      this.world.update(cluster, {}, serverRecordPatch(effects.record).metadata);
      return true;
    }
    return effects.finalizers === 'remove' && hold(false);
  }

  /** Brings one binding and its role as far toward their goals as the server allows. */
  work(line, binding) {
    if (!line.isWorking || !this.#answers(line)) return;
    const refused = new Set();
    let isUnrevoked = false;
    for (let hasWritten = true; hasWritten; ) {
      const goals = [line.goals.ofRole('pod-read', binding), line.goals.ofBinding(binding)];
      const writes = goals.flatMap((goal) => nextStep(goal, line.objects).writes);
      hasWritten = false;
      for (const write of writes.filter(({ object }) => !refused.has(keyOf(object)))) {
        hasWritten = true;
        if (this.#send(line, write)) continue;
        refused.add(keyOf(write.object));
        const fellBack = write.fallback && this.#send(line, { ...write, verb: 'patch', patch: write.fallback });
        isUnrevoked ||= Boolean(write.revokes) && (!fellBack || write.verb === 'delete');
      }
    }
    const graceUntil = line.goals.isSparing(binding) ? line.assignment.sparesUntil : undefined;
    line.outcomes.set(binding, { ...(refused.size > 0 ? FAILED : RECONCILED), isUnrevoked, graceUntil });
    this.referee.worked(line, binding, this);
  }

  /** A change on the hub makes every earlier answer one about something else. */
  forgetOutcomes() {
    for (const line of this.lines()) line.outcomes.clear();
  }

  recordBinding(name) {
    const { world } = this;
    const stored = world.get('TeamRoleBinding', name);
    if (!stored) return;
    const { deletionTimestamp, finalizers } = stored.metadata;
    if (!deletionTimestamp && !finalizers?.length) {
      world.update(stored, {}, { finalizers: [CLEANUP_FINALIZER] });
      return this.forgetOutcomes();
    }
    const standings = CLUSTERS.map((cluster) => this.#standing(stored, cluster));
    if (standings.includes('pending')) return;
    const results = standings.filter((standing) => standing !== 'clean');
    if (deletionTimestamp && results.length === 0) {
      this.referee.releasing(stored, this);
      return world.update(stored, {}, { finalizers: [] });
    }
    const status = nextBindingStatus(stored, results, { hub: world.hub, now: world.now, keeps: () => false });
    if (status) world.update(stored, { status: { ...stored.status, ...status } });
  }

  #standing(stored, name) {
    const { life, seen } = this.links.get(name);
    const cluster = this.world.get('Cluster', name);
    const isNamed = clusterRecords(stored).has(name);
    const isBehind =
      seen?.cluster?.uid !== cluster?.metadata.uid ||
      seen?.cluster?.isDeleting !== (cluster && lifecycleOf(cluster).isDeleting);
    if (!seen || isBehind || (isNamed && life.phase === 'Released' && life.ending === 'none')) return 'pending';
    const isUnknown = ['Connecting', 'Comparing', 'Recording', 'Active', 'Restoring'].includes(life.phase);
    return standingOf(life, {
      cluster: name,
      isNamed,
      isTarget: Boolean(cluster && grantOn(stored, cluster, this.world.hub, this.world.now).role),
      obstacle: isUnknown ? undefined : DOWN,
      outcomeOn: (line) => {
        const { health, outcomes } = this.#connection(line);
        return health === 'down' ? DOWN : outcomes.get(stored.metadata.name);
      },
    });
  }

  #observe(name) {
    const { world } = this;
    const clusterOf = (cluster) => clusterSeen(world.get('Cluster', cluster));
    const accessOf = (cluster) => accessSeen(world.get('Secret', cluster));
    return {
      revokeTimeout: SETTINGS.revokeTimeout,
      restoreGrace: SETTINGS.restoreGrace,
      writesRbac: true,
      name,
      now: world.now,
      cluster: clusterOf(name),
      access: accessOf(name),
      peers: CLUSTERS.filter((peer) => peer !== name && isPresent(clusterOf(peer)) && isPresent(accessOf(peer))).map(
        (peer) => ({
          name: peer,
          cluster: clusterOf(peer),
          life: this.links.get(peer).life,
        }),
      ),
      sightOf: (line) => sightOf(this.#connection(line)),
      verdictOn: (first, second) => this.#verdicts.get(pairKey(first, second)),
      namedSince() {
        const naming = BINDINGS.map((binding) => world.get('TeamRoleBinding', binding))
          .filter((binding) => binding && clusterRecords(binding).has(name))
          .map((binding) => lifecycleOf(binding).createdAt);
        return naming.length > 0 ? Math.max(...naming) : undefined;
      },
    };
  }

  #connection({ cluster, id }) {
    return this.links.get(cluster).lines.get(id);
  }

  #answers(line) {
    const address = this.world.addresses.get(line?.address);
    return line?.health === 'up' && address.fault === 'none' && address.server === line.server;
  }

  #open({ cluster, route }) {
    const [address, token] = route.id.split(' ');
    const line = {
      cluster,
      address,
      token,
      health: 'connecting',
      openedAt: this.world.now,
      assignment: IDLE,
      outcomes: new Map(),
    };
    const get = (kind, _namespace, name) => line.server.objects.get(`${kind}/${name}`);
    const heldBy = (binding) => [get('ClusterRoleBinding', '', `greenhouse:${binding}`) ?? []].flat();
    line.objects = { get, heldBy, units: () => BINDINGS };
    line.goals = new MemberGoals({
      organization: 'acme',
      cluster,
      hub: this.world.hub,
      objects: line.objects,
      withdrawals: this.#withdrawals,
      now: () => this.world.now,
      assignment: () => line.assignment,
      bindingsOfRole: () => BINDINGS,
      hasFailed: () => false,
    });
    return line;
  }

  #send(line, { verb, object, patch }) {
    const { server } = line;
    const before = server.objects.get(keyOf(object));
    const after =
      verb === 'delete'
        ? undefined
        : verb === 'create'
          ? { ...object, owner: 'teamrolebinding/acme/' }
          : patched(object, patch);
    const names = (entry) => entry?.subjects?.some(({ name }) => name === REFUSED_USER);
    if (server.refuses === 'writes' || (server.refuses === 'subject' && names(after) && !names(before))) return false;
    if (after) server.objects.set(keyOf(object), after);
    else server.objects.delete(keyOf(object));
    this.referee.wrote(line, before, after);
    return true;
  }
}

const pairKey = (...lines) =>
  lines
    .map(({ cluster, id }) => `${cluster}#${id}`)
    .sort()
    .join();

function patched(object, { metadata, ...fields }) {
  const annotations = { ...object.metadata.annotations, ...metadata?.annotations };
  const changed = Object.fromEntries(Object.entries(fields).map(([key, value]) => [key, value ?? undefined]));
  return { ...object, ...changed, metadata: { ...object.metadata, annotations } };
}

function sightOf(line) {
  const objects = () => [...(line?.server?.objects.values() ?? [])];
  const outcomes = [...(line?.outcomes.values() ?? [])];
  const isThrough = line?.isWorking && outcomes.length === BINDINGS.length && outcomes.every(({ ok }) => ok);
  return {
    health: line?.health ?? 'connecting',
    identity: line?.server?.identity,
    isClean:
      Boolean(isThrough) &&
      line.assignment.mode === 'revoking' &&
      !objects().some((object) => line.goals.answersFor(object)),
    isSparing: outcomes.some(({ graceUntil }) => graceUntil !== undefined),
    writers: () => new Set(objects().map(({ metadata }) => metadata.annotations['rolegate.dev/cluster'])),
  };
}
