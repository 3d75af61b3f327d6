import { stateOf } from '../../../src/domain/check/apply.js';
import * as o from '../../support/objects.js';
import { Process } from './process.js';
import { Referee, Violation } from './referee.js';
import { BINDINGS, CLUSTERS, dice, REFUSED_USER, SETTINGS, TEAMS, World } from './world.js';

const EVENTS = 20;

/**
 * One seeded history. A run has either clones or restarts: a process that starts and finds a Secret pointing at a clone
 * cannot know that it was ever otherwise, which SECURITY.md says.
 */
export class Run {
  readonly trace = [];
  readonly #world = new World();
  readonly #referee = new Referee(this.#world);
  #process = new Process(this.#world, this.#referee);
  readonly #dice;
  readonly #hasClones;

  constructor(seed: number) {
    this.#dice = dice(seed);
    this.#hasClones = seed % 3 === 0;
  }

  /** Returns the violation and what led to it, if there was one. */
  play() {
    try {
      this.#play();
      return undefined;
    } catch (error) {
      if (!(error instanceof Violation)) throw error;
      return `${error.message}\n${this.trace.join('\n')}`;
    }
  }

  #play() {
    const { chance, pick } = this.#dice;
    const events = this.#events();
    if (chance(0.8)) this.#populate();
    for (let count = 0; count < EVENTS; count++) {
      const [name, event] = pick(events);
      this.#happen(name, event);
      if (chance(0.3)) this.#workUntilQuiet();
      else while (chance(0.8)) this.#act();
    }
    this.#happen('all is mended', () => this.#mend());
    this.#workUntilQuiet();
    for (let round = 0; round < 4 && this.#process.hasDeadline(); round++) {
      this.#happen('time passes', () => this.#pass(SETTINGS.revokeTimeout + 1));
      this.#workUntilQuiet();
    }
    this.#referee.checkAtRest(this.#process);
  }

  #happen(name, event) {
    this.#world.now += 1000;
    this.trace.push(`${name} ${event() ?? ''}`);
    this.#process.forgetOutcomes();
    this.#referee.reviewPromises();
  }

  #populate() {
    const world = this.#world;
    for (const [index, name] of CLUSTERS.entries()) {
      world.create(o.cluster(name));
      world.create(secretOf(name, `s${index + 1}`, 'first'));
    }
    for (const name of BINDINGS) world.create(o.binding(name, { teamRefs: TEAMS, usernames: ['kim'] }));
    this.#workUntilQuiet();
    if (this.#dice.chance(0.7)) this.#pass(SETTINGS.restoreGrace);
  }

  #events() {
    const world = this.#world;
    const { pick, some, chance } = this.#dice;
    /** The owner does not write what a restore is about to bring. */
    const put = (object, changes = { spec: object.spec }, metadata = {}) => {
      const {
        kind,
        metadata: { name },
      } = object;
      if (world.get(kind, name)) world.update(world.get(kind, name), changes, metadata);
      else if (!world.intended(kind, name)) world.create(object);
      return JSON.stringify([name, changes, metadata]);
    };
    const remove = (kind, names) => () => [pick(names)].map((name) => world.delete(world.get(kind, name)) ?? name);
    const anyAddress = () => pick([...world.addresses.keys()]);
    const weighted = {
      'apply Cluster': [
        3,
        () => {
          const labels = { environment: pick(['production', 'production', 'test']) };
          return put(o.cluster(pick(CLUSTERS), labels), {}, { labels });
        },
      ],
      'apply Secret': [
        5,
        () => {
          const [address, token] = [anyAddress(), pick(['first', 'first', 'second', 'second', 'wrong', 'exec'])];
          return put(secretOf(pick(CLUSTERS), address, token), { address, token });
        },
      ],
      'apply binding': [
        5,
        () => {
          const clusterSelector = pick([{ labelSelector: o.PRODUCTION }, { clusterName: pick(CLUSTERS) }]);
          const { annotations } = chance(0.2) ? o.expiresAt(world.now + 5000) : {};
          const spec = { teamRefs: some(TEAMS), usernames: some(['kim', REFUSED_USER]), clusterSelector };
          return put(o.binding(pick(BINDINGS), spec, { annotations }), undefined, { annotations });
        },
      ],
      'apply Team': [2, () => [pick(TEAMS)].map((name) => put(o.team(name, pick([`idp-${name}`, `new-${name}`]))))],
      'delete Cluster': [2, remove('Cluster', CLUSTERS)],
      'delete Secret': [1, remove('Secret', CLUSTERS)],
      'delete binding': [2, remove('TeamRoleBinding', BINDINGS)],
      'delete Team': [1, remove('Team', TEAMS)],
      'address turns': [
        4,
        () => {
          const [name, fault] = [anyAddress(), pick(['none', 'none', 'refuse', 'hang'])];
          if (name !== 'typo') Object.assign(world.addresses.get(name), { fault, since: world.now });
          return `${name} ${fault}`;
        },
      ],
      'server refuses': [
        2,
        () => {
          const server = Object.assign(pick(world.servers), {
            refuses: pick(['nothing', 'subject', 'subject', 'writes']),
          });
          return `${server.name} ${server.refuses}`;
        },
      ],
      'server is rebuilt': [1, () => this.#rebuild(pick(world.servers))],
      'time passes': [2, () => this.#pass(pick([6000, SETTINGS.revokeTimeout + 1]))],
      ...(this.#hasClones
        ? { 'server is cloned': [2, () => this.#clone(pick(world.servers))] }
        : {
            restart: [2, () => this.#restart()],
            'hub is restored': [1, () => this.#restore()],
            'object arrives': [4, () => this.#arrive(1 + some([1, 2, 3]).length)],
          }),
    };
    return Object.entries(weighted).flatMap(([name, [weight, event]]) => Array(weight).fill([name, event]));
  }

  /** A restore finishes within its grace. */
  #pass(milliseconds) {
    const world = this.#world;
    if (milliseconds > 6000) this.#arrive(world.arriving.length);
    for (const name of CLUSTERS) {
      const { address, token } = world.intended('Secret', name) ?? {};
      const isSilent = world.addresses.get(address)?.fault !== 'none' || token === 'wrong';
      if (isSilent && milliseconds > 6000) this.#referee.withdrawPromises(world.serverOf(name));
    }
    world.now += milliseconds;
    this.#process.forgetOutcomes();
    return milliseconds;
  }

  #restart() {
    this.#process = new Process(this.#world, this.#referee);
  }

  #restore() {
    const world = this.#world;
    const { chance, shuffled } = this.#dice;
    if (world.arriving.length > 0) return 'not again';
    const [keepsMarks, keepsStatus] = [chance(0.6), chance(0.5)];
    const standing = world.all().filter(({ metadata }) => !metadata.deletionTimestamp);
    // What was half deleted is not in the backup, and one without annotations does not know any former server.
    for (const server of world.servers) {
      if (!keepsMarks || standing.length < world.all().length) this.#referee.excuse(server);
    }
    world.arriving = shuffled(standing).map(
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
    world.hub = stateOf([]);
    this.#restart();
    return JSON.stringify({ keepsMarks, keepsStatus });
  }

  #arrive(count) {
    const world = this.#world;
    return world.arriving
      .splice(0, count)
      .map((object) => world.create(object) ?? `${object.kind}/${object.metadata.name}`);
  }

  #clone({ name, identity, objects }) {
    const world = this.#world;
    return `${name} as ${world.addServer(`clone${world.uid()}`, identity, new Map(objects)).name}`;
  }

  #rebuild(old) {
    const world = this.#world;
    const fresh = { name: old.name, identity: world.uid(), objects: new Map(), refuses: 'nothing' };
    this.#referee.withdrawPromises(old);
    this.#referee.excuse(old);
    world.servers[world.servers.indexOf(old)] = fresh;
    for (const address of world.addresses.values()) if (address.server === old) address.server = fresh;
    return old.name;
  }

  #mend() {
    const world = this.#world;
    this.#arrive(world.arriving.length);
    for (const server of world.servers) server.refuses = 'nothing';
    for (const address of world.addresses.values()) if (address.server) address.fault = 'none';
  }

  /** A step of one Cluster makes its peers step too, before anything else happens. */
  #think() {
    const order = this.#dice.shuffled(CLUSTERS);
    for (const name of [...order, order[0]]) this.#process.think(name);
    this.#referee.checkAccounted(this.#process);
  }

  #act() {
    const process = this.#process;
    const { pick } = this.#dice;
    const line = pick(process.lines());
    const acts = {
      think: () => this.#think(),
      sense: () => line && process.sense(line),
      compare: () => process.compare(),
      writeToHub: () => process.writeToHub(pick(CLUSTERS)),
      work: () => line && process.work(line, pick(BINDINGS)),
      recordBinding: () => process.recordBinding(pick(BINDINGS)),
    };
    const name = pick(['think', 'sense', 'writeToHub', 'work', ...Object.keys(acts)]);
    this.trace.push(`  ${name} ${['sense', 'work'].includes(name) ? `${line?.cluster} ${line?.address}` : ''}`);
    acts[name]();
  }

  #workUntilQuiet() {
    const process = this.#process;
    const snapshot = () => JSON.stringify([...process.links.values()].map(({ life }) => life));
    for (let before, quiet = 0, round = 0; quiet < 2; round++) {
      if (round > 20) throw new Violation('the process never comes to rest');
      for (const line of process.lines()) process.sense(line);
      this.#think();
      process.compare();
      let hasWritten = false;
      for (const name of CLUSTERS) while (process.writeToHub(name)) hasWritten = true;
      for (const line of process.lines())
        for (const binding of BINDINGS) if (!line.outcomes.has(binding)) process.work(line, binding);
      for (const binding of BINDINGS) process.recordBinding(binding);
      const after = snapshot();
      quiet = after === before && !hasWritten ? quiet + 1 : 0;
      before = after;
    }
    this.trace.push(
      `  quiet: ${[...process.links].map(([name, { life }]) => `${name} ${life.phase} ${life.former.map(({ phase }) => phase)}`).join(', ')}`,
    );
    this.#referee.checkHealthy(process);
  }
}

const secretOf = (name, address, token) => ({ kind: 'Secret', metadata: { name, namespace: 'acme' }, address, token });
