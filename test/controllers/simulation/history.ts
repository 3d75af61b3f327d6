import * as o from '../../support/objects.js';
import { dice } from './dice.js';
import { Address } from './network.js';
import { BINDINGS, CLUSTERS, EXCEPTED, Referee } from './referee.js';
import { inWorld, REFUSED_USER, SETTINGS, secretOf } from './world.js';

const EVENTS = 20;
const TEAMS = ['blue', 'red'];
/** Longer than the controllers' longest backoff, and the time in which they notice that a member hangs. */
const UNTIL_QUIET = 25_000;
const PAST_TIMEOUT = SETTINGS.revokeTimeout + 1000;

/** As the manual has it: locks come first, and Guardrails before the Clusters' Secrets. */
function inRestoreOrder(objects) {
  const rank = ({ kind }) => ({ AccessLock: -1, Guardrail: 1, Secret: 2 })[kind] ?? 0;
  const hasOrder = objects.some(({ kind }) => kind === 'AccessLock' || kind === 'Guardrail');
  return hasOrder ? objects.toSorted((left, right) => rank(left) - rank(right)) : objects;
}

/** Plays the history of one seed. Returns the first violation and what led to it, if there is one. */
export const playHistory = (seed: number) => inWorld(seed, (world) => new History(world, seed).play());

/**
 * A history has either clones or restarts: a process that starts and finds a Secret pointing at a clone cannot know
 * that it was ever otherwise, which SECURITY.md says.
 */
class History {
  readonly #trace = [];
  readonly #referee: Referee;
  readonly #dice;
  readonly #hasClones: boolean;
  /** Its Clusters and Secrets stay as they are, so that most of its other events meet a fleet that works. */
  readonly #keepsClusters: boolean;
  /** Guardrails and locks come and go in it, and cannot always be read. */
  readonly #hasRestrictions: boolean;
  #restoredAt = 0;
  /** By Cluster, for how long its Secret has led to no server that answers. */
  readonly #silence = new Map();

  constructor(
    private readonly world,
    seed: number,
  ) {
    this.#referee = new Referee(world);
    this.#dice = dice(seed);
    this.#hasClones = seed % 3 === 0;
    this.#keepsClusters = seed % 5 < 2;
    this.#hasRestrictions = seed % 7 < 3;
    world.losesAnswers = seed % 2 === 0;
    world.addresses.set('s1-alias', new Address(world.servers[0]));
    world.addresses.set('typo', Object.assign(new Address(undefined), { fault: 'refuse' }));
  }

  async play() {
    const { world } = this;
    const { chance, pick } = this.#dice;
    const events = this.#events();
    for (const object of [o.teamRole('pod-read'), ...TEAMS.map((name) => o.team(name))]) world.hub.create(object);
    world.start();
    if (this.#keepsClusters || chance(0.8)) await this.#populate();
    for (let count = 0; count < EVENTS && !this.#referee.violation; count++) {
      await this.#happen(...pick(events));
      // Most events come in the middle of the work that the one before has caused.
      if (chance(0.3) && world.isRunning) await this.#untilQuiet();
      else await this.#pass(pick([0, 3, 10, 30, 100, 1000]));
    }
    await this.#happen('all is mended', () => this.#mend());
    await this.#untilQuiet();
    // A server is waited for, then handed over, then revoked, and each of these can take the whole timeout.
    await this.#pass(SETTINGS.restoreGrace + PAST_TIMEOUT);
    this.#referee.checkQuiet();
    this.#referee.checkAtRest();
    return this.#referee.violation && `${this.#referee.violation}\n${this.#trace.join('\n')}`;
  }

  async #happen(name, event) {
    if (this.#referee.violation) return;
    this.#trace.push(`${new Date().toISOString().slice(14, 23)} ${name} ${(await event()) ?? ''}`);
    this.#referee.check();
  }

  async #populate() {
    const { hub } = this.world;
    for (const [index, name] of CLUSTERS.entries()) {
      hub.create(o.cluster(name));
      hub.create(secretOf(name, `s${index + 1}`, 'first'));
    }
    if (this.#hasRestrictions && this.#dice.chance(0.5)) hub.create(o.lock('kim', ['KIM']));
    for (const name of BINDINGS) hub.create(o.binding(name, { teamRefs: TEAMS, usernames: ['kim'] }));
    await this.#untilQuiet();
    if (this.#dice.chance(0.7)) await this.#pass(SETTINGS.restoreGrace);
  }

  #events() {
    const { world } = this;
    const { pick, some, chance } = this.#dice;
    /** The owner does not write what a restore is about to bring. */
    const apply = (object, patch = { spec: object.spec }) => {
      const { kind, metadata } = object;
      const stored = world.get(kind, metadata.name);
      if (stored) world.hub.patch(stored, patch);
      else if (!world.intended(kind, metadata.name)) world.hub.create(object);
      return JSON.stringify([metadata.name, { ...patch, data: undefined }]);
    };
    const remove = (kind, names) => () => {
      const stored = world.get(kind, pick(names));
      if (stored) world.hub.delete(stored);
      return stored?.metadata.name;
    };
    const anyAddress = () => pick([...world.addresses.keys()].filter((name) => name !== 'hub'));

    const applyCluster = () => {
      const labels = { environment: pick(['production', 'production', 'test']) };
      return apply(o.cluster(pick(CLUSTERS), labels), { metadata: { labels } });
    };
    const applySecret = () => {
      const secret = secretOf(
        pick(CLUSTERS),
        anyAddress(),
        pick(['first', 'first', 'second', 'second', 'wrong', 'exec']),
      );
      return apply(secret, { metadata: { labels: secret.metadata.labels }, data: secret.data });
    };
    const applyBinding = () => {
      const selector = pick([{ labelSelector: o.PRODUCTION }, { clusterName: pick(CLUSTERS) }]);
      const { annotations } = chance(0.2) ? o.expiresAt(Date.now() + 5000) : {};
      const spec = { teamRefs: some(TEAMS), usernames: some(['kim', REFUSED_USER]), clusterSelector: selector };
      return apply(o.binding(pick(BINDINGS), spec, { annotations }), {
        metadata: { annotations: annotations ?? null },
        spec: { ...spec, clusterSelector: { labelSelector: null, clusterName: null, ...selector } },
      });
    };
    const applyTeam = (name = pick(TEAMS)) => apply(o.team(name, pick([`idp-${name}`, `new-${name}`])));
    const applyRole = () =>
      apply(o.teamRole('pod-read', { rules: [{ ...o.POD_READ, resources: ['pods', ...some(['secrets'])] }] }));
    const turnAddress = (name = anyAddress(), fault = pick(['none', 'none', 'refuse', 'hang'])) => {
      if (name !== 'typo') world.addresses.get(name).change({ fault });
      return `${name} ${fault}`;
    };
    const refuse = (server = pick(world.servers)) => {
      server.refuses = pick(['nothing', 'subject', 'subject', 'writes']);
      return `${server.name} ${server.refuses}`;
    };

    const soon = () => (chance(0.3) ? new Date(Date.now() + 5000).toISOString() : null);
    const applyGuardrail = () => {
      const exception = { subject: { kind: 'Group', name: EXCEPTED }, reason: 'On call', until: soon() ?? undefined };
      const enforcement = pick(['Audit', 'Deny', 'Deny', 'Revoke', 'Revoke', 'invalid']);
      return apply(o.guardrail('rail', { enforcement, exceptions: some([exception]) }));
    };
    const applyLock = (until = soon()) =>
      apply(o.lock('kim', ['KIM'], { until: until ?? undefined }), { spec: { until } });
    const forbid = (kinds = pick([[], [], ['Guardrail'], ['AccessLock']])) => {
      world.forbid(...kinds);
      this.#referee.noteReadability();
      return kinds;
    };

    const [upheaval, restriction] = [Number(!this.#keepsClusters), Number(this.#hasRestrictions)];
    const weighted = [
      [3, 'apply Cluster', applyCluster],
      [5 * upheaval, 'apply Secret', applySecret],
      [5, 'apply binding', applyBinding],
      [2, 'apply Team', applyTeam],
      [2 + 5 * restriction, 'apply TeamRole', applyRole],
      [7 * restriction, 'apply Guardrail', applyGuardrail],
      [restriction, 'delete Guardrail', remove('Guardrail', ['rail'])],
      [3 * restriction, 'apply AccessLock', applyLock],
      [restriction, 'delete AccessLock', remove('AccessLock', ['kim'])],
      [3 * restriction, 'the hub forbids', forbid],
      [2 * upheaval, 'delete Cluster', remove('Cluster', CLUSTERS)],
      [upheaval, 'delete Secret', remove('Secret', CLUSTERS)],
      [2, 'delete binding', remove('TeamRoleBinding', BINDINGS)],
      [1, 'delete Team', remove('Team', TEAMS)],
      [4, 'address turns', turnAddress],
      [2, 'server refuses', refuse],
      [1, 'server is rebuilt', () => this.#rebuild(pick(world.servers))],
      [2, 'time passes', () => this.#pass(pick([6000, PAST_TIMEOUT]))],
      ...(this.#hasClones
        ? [[2, 'server is cloned', () => this.#clone(pick(world.servers))]]
        : [
            [4, 'the process starts anew', () => world.start()],
            [1, 'the process dies', () => world.stop()],
            [1, 'hub is restored', () => this.#restore()],
            [4, 'object arrives', () => this.#arrive(1 + some([1, 2, 3]).length)],
          ]),
    ];
    return weighted.flatMap(([weight, ...event]) => Array(weight).fill(event));
  }

  /** A restore finishes well within its grace. */
  async #pass(milliseconds) {
    const { world } = this;
    if (Date.now() + milliseconds > this.#restoredAt + SETTINGS.restoreGrace / 2) this.#arrive(world.arriving.length);
    for (const name of CLUSTERS) {
      const { server, works } = world.routeOf(name);
      const silence = works ? 0 : (this.#silence.get(name) ?? 0) + milliseconds;
      this.#silence.set(name, silence);
      if (silence >= SETTINGS.revokeTimeout) this.#referee.withdrawPromises(server);
    }
    await world.pass(milliseconds);
    return milliseconds;
  }

  async #untilQuiet() {
    // A lost answer is followed by a backoff, so there would always be some work left.
    const { losesAnswers } = this.world;
    await this.#pass(500);
    this.world.losesAnswers = false;
    await this.#pass(UNTIL_QUIET);
    this.world.losesAnswers = losesAnswers;
    await this.#happen('all is quiet', () => this.#referee.checkQuiet());
  }

  async #restore() {
    const { world } = this;
    const { chance, shuffled } = this.#dice;
    if (world.arriving.length > 0) return 'not again';
    world.stop();
    await world.pass(100);
    const [keepsMarks, keepsStatus] = [chance(0.6), chance(0.5)];
    const backup = world.sources().filter(({ metadata }) => !metadata.deletionTimestamp);
    // What was half deleted is not in the backup, and one without annotations does not know any former server.
    if (!keepsMarks || backup.length < world.sources().length)
      for (const server of world.servers) this.#referee.excuse(server);
    world.arriving = inRestoreOrder(shuffled(backup)).map(
      ({ status, metadata: { finalizers, annotations, ...metadata }, ...object }) => ({
        ...object,
        status: keepsStatus ? status : undefined,
        metadata: {
          ...metadata,
          ...(keepsMarks && { finalizers }),
          ...((keepsMarks || object.kind !== 'Cluster') && { annotations }),
        },
      }),
    );
    this.#restoredAt = Date.now();
    this.#referee.noteRestore();
    world.replaceHub();
    world.start();
    return JSON.stringify({ keepsMarks, keepsStatus });
  }

  #arrive(count) {
    const { hub, arriving } = this.world;
    return arriving.splice(0, count).map((object) => {
      hub.patch(hub.create(object), { status: object.status });
      return `${object.kind}/${object.metadata.name}`;
    });
  }

  #clone(server) {
    return `${server.name} as ${this.world.addServer(server.clone(`clone${this.world.addresses.size}`)).name}`;
  }

  #rebuild(old) {
    const fresh = this.world.addServer(this.world.newMember(old.name));
    this.#referee.withdrawPromises(old);
    this.#referee.excuse(old);
    for (const address of this.world.addresses.values()) if (address.server === old) address.change({ server: fresh });
    return old.name;
  }

  #mend() {
    const { world } = this;
    this.#arrive(world.arriving.length);
    world.losesAnswers = false;
    if (world.hub.forbidden.size > 0) world.forbid();
    this.#referee.noteReadability();
    if (!world.isRunning) world.start();
    for (const server of world.servers) server.refuses = 'nothing';
    for (const address of world.addresses.values()) if (address.server) address.change({ fault: 'none' });
  }
}
