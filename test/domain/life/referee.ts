import { connectionsOf, pendingCleanups, readServerRecord } from '../../../src/domain/cluster/state.js';
import { BINDINGS, CLUSTERS, REFUSED_USER, subjectsOn } from './world.js';

export class Violation extends Error {}

const demand = (holds, invariant, detail) => {
  if (!holds) throw new Violation(`${invariant}: ${detail}`);
};

/** Checks the invariants of docs/architecture.md against what is really on the servers. */
export class Referee {
  /** How often each check had something to judge. A run in which none had proves nothing. */
  static judged = { accounted: 0, clean: 0, shrunk: 0, kept: 0, independent: 0, reports: 0 };
  /** Servers that we wrote to, and that no report has named since. */
  #ours = new Set();
  /** `server binding subject cluster`: granted, and meant by the hub's owner at every moment since. */
  #promised = new Set();

  constructor(private readonly world) {}

  wrote({ server, cluster }, before, after) {
    const binding = (after ?? before).metadata.name.replace('greenhouse:', '');
    const [had, has] = [before, after].map((object) => object?.subjects?.map(({ name }) => name) ?? []);
    const isRole = (after ?? before).kind === 'ClusterRole';
    for (const promise of this.#promised) {
      const [serverName, promisedBinding, subject] = promise.split(' ');
      if (serverName !== server.name) continue;
      Referee.judged.kept++;
      const isLost = isRole ? !after?.rules?.length : promisedBinding === binding && !has.includes(subject);
      demand(!isLost, 'nobody loses access that the owner did not take away', `${promise}, by ${cluster}`);
    }
    for (const subject of has.filter((name) => !had.includes(name))) {
      this.#ours.add(server);
      this.#promised.add(`${server.name} ${binding} ${subject} ${cluster}`);
    }
    this.reviewPromises();
  }

  /** Where two Clusters lead to one server, the owner has asked for two things at once. */
  reviewPromises() {
    const { world } = this;
    for (const promise of this.#promised) {
      const [server, binding, subject, cluster] = promise.split(' ');
      const leadsThere = (name) => world.serverOf(name)?.name === server;
      const isMeant =
        CLUSTERS.every((name) => leadsThere(name) === (name === cluster)) &&
        world.subjectsMeant(binding, cluster).includes(subject);
      if (!isMeant) this.#promised.delete(promise);
    }
  }

  /** A new address that stays silent counts as another server, and a rebuilt server has lost everything. */
  withdrawPromises(server) {
    for (const promise of this.#promised) if (promise.startsWith(`${server?.name} `)) this.#promised.delete(promise);
  }

  reported(_cluster, { reached, server: identity, cause }) {
    Referee.judged.reports++;
    const isMeant = (server) => (reached ? server === reached : cause !== 'no-route' || server.identity === identity);
    for (const server of this.#ours) if (isMeant(server)) this.#ours.delete(server);
  }

  /** For what no program could know, such as a server that a backup does not mention. */
  excuse(server) {
    this.#ours.delete(server);
  }

  releasing({ kind, metadata: { name } }, process) {
    Referee.judged.clean++;
    for (const server of this.#ours) {
      const isBeingReported = [...process.links.values()].some(({ unreported }) => unreported.length > 0);
      // A binding that came back without its status knows nothing of a Cluster that has yet to come.
      const isUnknown = this.#isRecorded(
        server,
        CLUSTERS.filter((cluster) => !this.world.get('Cluster', cluster)),
      );
      if (kind === 'TeamRoleBinding')
        demand(
          subjectsOn(server, name).length === 0 || isBeingReported || isUnknown,
          'nothing is called clean without evidence',
          `${name} on ${server.name}`,
        );
      else if (hasAccess(server) && !this.#isRecorded(server, this.#unseenClusters(process)))
        demand(
          this.#isLookedAfter(server, process),
          'nothing is called clean without evidence',
          `${kind} ${name}, ${server.name}`,
        );
    }
  }

  worked({ server, cluster, assignment }, binding, process) {
    const { world } = this;
    const isOnlyWriter = assignment.mode === 'granting' && process.links.get(cluster).seen.now === world.now;
    const isRestoring = assignment.sparesUntil !== undefined;
    if (!isOnlyWriter || isRestoring || server.refuses === 'writes' || !world.intended('Secret', cluster)) return;
    Referee.judged.shrunk++;
    const meant = world.subjectsMeant(binding, cluster);
    const extra = subjectsOn(server, binding).filter((subject) => !meant.includes(subject));
    demand(extra.length === 0, 'what shrinks access never waits', `${extra} in ${binding} on ${server.name}`);
  }

  /** At any moment, and on the hub as well as in memory, since the process may end at any moment. */
  checkAccounted(process) {
    for (const server of [...this.#ours].filter(hasAccess)) {
      Referee.judged.accounted++;
      demand(
        this.#isRecorded(server, CLUSTERS),
        'every grant is wanted, being removed, or reported',
        `no record of ${server.name}`,
      );
      if (!this.#isRecorded(server, this.#unseenClusters(process)))
        demand(this.#isLookedAfter(server, process), 'every grant is wanted, being removed, or reported', server.name);
    }
  }

  /** After the process has worked without any time passing: a healthy Cluster has what it should, whatever ails the others. */
  checkHealthy(process) {
    const { world } = this;
    for (const name of CLUSTERS) {
      const secret = world.intended('Secret', name);
      const { server, fault } = world.addresses.get(secret?.address) ?? {};
      const isHealthy = fault === 'none' && ['first', 'second'].includes(secret.token) && server.refuses !== 'writes';
      if (
        !isHealthy ||
        !world.intended('Cluster', name) ||
        world.arriving.length > 0 ||
        this.#mayHaveTwin(name, server, process)
      )
        continue;
      for (const binding of BINDINGS) {
        Referee.judged.independent++;
        const [meant, held] = [world.subjectsMeant(binding, name), subjectsOn(server, binding)];
        const isRefused = server.refuses === 'subject' && meant.includes(REFUSED_USER);
        const isSparing = process.links.get(name).life.phase === 'Restoring';
        const hasAll = isRefused || meant.every((subject) => held.includes(subject));
        const hasNoMore = isSparing || held.every((subject) => meant.includes(subject));
        demand(
          hasAll && hasNoMore,
          "one cluster's trouble delays no other",
          `${binding} on ${name} has ${held}, not ${meant}`,
        );
      }
    }
  }

  /** With every fault mended and every timeout past. */
  checkAtRest(process) {
    const { world } = this;
    for (const server of this.#ours) {
      // Credentials that do not work are the owner's to mend, and the Cluster says so.
      const isStuck = [...process.links.values()].some(
        ({ life }) =>
          ['Unreachable', 'NoAccess'].includes(life.phase) && pendingCleanups(life).includes(server.identity),
      );
      for (const binding of isStuck ? [] : BINDINGS) {
        const meant = CLUSTERS.filter((name) => world.serverOf(name) === server).flatMap((name) =>
          world.subjectsMeant(binding, name),
        );
        const left = subjectsOn(server, binding).filter((subject) => !meant.includes(subject));
        demand(
          left.length === 0,
          'every grant is wanted, being removed, or reported',
          `${left} in ${binding} stays on ${server.name}`,
        );
      }
    }
    const hanging = world
      .all()
      .filter(({ kind, metadata }) => metadata.deletionTimestamp && kind !== 'TeamRoleBinding');
    demand(hanging.length === 0, 'a deleted Cluster is let go', hanging.map(({ metadata }) => metadata.name).join());
  }

  /** The Clusters that a restore has yet to bring, or that the process has yet to look at. */
  #unseenClusters(process) {
    return CLUSTERS.filter((name) => {
      const stored = this.world.get('Cluster', name);
      return !stored || stored.metadata.uid !== process.links.get(name).seen?.cluster?.uid;
    });
  }

  #isRecorded(server, clusters) {
    return clusters.some((name) => {
      const cluster = this.world.get('Cluster', name) ?? this.world.intended('Cluster', name);
      const { server: current, former = [] } = cluster ? readServerRecord(cluster.metadata) : {};
      return [current, ...former].includes(server.identity);
    });
  }

  #isLookedAfter(server, process) {
    return [...process.links.values()].some(({ life, lines, unreported }) => {
      const reachesIt = connectionsOf(life).some(
        ({ id, cleanupServerId }) =>
          cleanupServerId === server.identity && [undefined, server].includes(lines.get(id).server),
      );
      const hasYetToNotice = connectionsOf(life).some(
        ({ id, cleanupServerId }) =>
          cleanupServerId === server.identity && lines.get(id).server?.identity !== cleanupServerId,
      );
      return reachesIt || hasYetToNotice || life.unaccounted.includes(server.identity) || unreported.length > 0;
    });
  }

  #mayHaveTwin(name, server, process) {
    return CLUSTERS.some((other) => {
      if (other === name || !this.world.intended('Cluster', other)) return false;
      const wroteThere = [...server.objects.values()].some(
        ({ metadata }) => metadata.annotations['rolegate.dev/cluster'] === other,
      );
      return (
        wroteThere ||
        this.world.serverOf(other)?.identity === server.identity ||
        pendingCleanups(process.links.get(other).life).includes(server.identity)
      );
    });
  }
}

const hasAccess = (server) => BINDINGS.some((binding) => subjectsOn(server, binding).length > 0);
