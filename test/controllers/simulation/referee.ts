import { readServerRecord } from '../../../src/domain/cluster/state.js';
import { readyCondition } from '../../../src/domain/kubernetes/status.js';
import { surveyOf } from '../../../src/domain/review/survey.js';
import { LONGEST_DELAY, REFUSED_USER, SETTINGS } from './world.js';

export const CLUSTERS = ['c1', 'c2'];
export const BINDINGS = ['a', 'b'];

/** The group for which the Guardrail may have an exception. */
export const EXCEPTED = 'idp-red';

export const ACCOUNTED = 'every grant is wanted, being removed, or reported';
export const CLEAN = 'nothing is called clean without evidence';
export const KEPT = 'nobody loses access that the owner did not take away';
export const PROMPT = "removals never wait, and one cluster's trouble delays no other";
export const HONEST = 'a review names every holder, or says that it may not';
export const GUARDED = 'no violating access is added under a Guardrail that denies';
export const LOCKED = 'a locked name is never added';

/** An edit of the hub takes this long to reach the controllers, and a write that they have just sent to reach a member. */
const IN_FLIGHT = 3 * LONGEST_DELAY;

const bindingOn = (server, binding) => server.get('ClusterRoleBinding', '', `greenhouse:${binding}`);
const subjectsOn = (server, binding) => bindingOn(server, binding)?.subjects?.map(({ name }) => name) ?? [];
const hasAccess = (server) => BINDINGS.some((binding) => subjectsOn(server, binding).length > 0);
const writerOf = (object) => object.metadata.annotations?.['rolegate.dev/cluster'];
const resourcesIn = (rules = []) => rules.flatMap(({ resources }) => resources);

/**
 * Checks the invariants of docs/architecture.md from outside the process. It sees what the servers really hold, and of
 * Rolegate only what that writes.
 */
export class Referee {
  /** How often each check had something to judge. A check that never had proves nothing. */
  static judged = {
    [ACCOUNTED]: 0,
    [CLEAN]: 0,
    [KEPT]: 0,
    [PROMPT]: 0,
    [HONEST]: 0,
    [GUARDED]: 0,
    [LOCKED]: 0,
    reports: 0,
    warnings: 0,
  };
  /** The first one. */
  violation: string | undefined;
  /** Servers that Rolegate has granted on, and that no report has named since. */
  readonly #ours = new Set();
  /** Access that was in place while all was quiet, and that the hub's owner has meant at every moment since. */
  #promises = [];
  #isRestoring = false;
  /** Since all was last quiet: the bindings that have gained on a member and have had no status written after that. */
  readonly #unrecorded = new Set();
  /** Since all was last quiet, the owner has deleted a Team or relabelled a Cluster. */
  #mayHaveUndone = false;
  #lastEdit = { kind: '', at: 0 };
  /** When the owner last wrote something that decides whether access is forbidden. */
  #restrictedAt = 0;

  constructor(private readonly world) {
    world.onWrite = (server, before, after, user) => {
      if (server !== world.hub) this.#onMemberWrite(server, before, after, user);
      else if (user === 'rolegate') this.#onHubWrite(before, after);
      else this.#onOwnersWrite(before, after);
      if (user !== 'admin') this.check();
    };
  }

  /** The checks that hold at every moment, since the process may end at any. */
  check() {
    const { world } = this;
    this.#reviewPromises();
    const servers = [...this.#ours].filter(hasAccess);
    for (const server of servers)
      this.#demand(this.#recordedBy(server).length > 0, ACCOUNTED, `no Cluster names ${server.name}`);
    if (servers.length === 0 || this.#isRestoring) return;
    const survey = surveyOf(world.state(), { now: Date.now(), isLive: true });
    for (const server of servers) this.#checkReview(survey, server);
  }

  /** For what no program could know, such as a server that a backup does not mention. */
  excuse(server) {
    this.#ours.delete(server);
  }

  /** A rebuilt server has lost everything, and a new address that stays silent counts as another server. */
  withdrawPromises(server) {
    this.#promises = this.#promises.filter((promise) => promise.server !== server);
  }

  /** The controllers take a moment to find that they can read a kind again, or no longer. */
  noteReadability() {
    this.#promises = [];
    this.#restrictedAt = Date.now();
  }

  /** A status that comes from a backup says nothing about today, and a review cannot tell that it came from one. */
  noteRestore() {
    this.#isRestoring = true;
  }

  /** After the process has had time to work: a healthy Cluster has what it should, whatever ails the others. */
  checkQuiet() {
    const { world } = this;
    if (world.arriving.length > 0) return;
    [this.#isRestoring, this.#mayHaveUndone] = [false, false];
    this.#unrecorded.clear();
    this.check();
    for (const cluster of CLUSTERS) {
      const { server, works } = world.routeOf(cluster);
      const sources = ['Cluster', 'Secret'].map((kind) => world.intended(kind, cluster));
      if (!works || server.refuses === 'writes' || !sources[0] || this.#mayHaveDuplicate(cluster, server)) continue;
      const age = Math.min(...sources.map(({ metadata }) => Date.now() - Date.parse(metadata.creationTimestamp)));
      for (const binding of BINDINGS) {
        const [meant, held] = [this.#meant(binding, cluster), subjectsOn(server, binding)];
        const isRefused = server.refuses === 'subject' && meant.includes(REFUSED_USER);
        const hasAll = isRefused || this.#mayHoldBack(cluster) || meant.every((subject) => held.includes(subject));
        const hasNoMore = age < SETTINGS.restoreGrace + 1000 || held.every((subject) => meant.includes(subject));
        this.#demand(hasAll && hasNoMore, PROMPT, `${binding} on ${cluster} has [${held}], not [${meant}]`);
        for (const subject of held.filter((name) => meant.includes(name)))
          this.#promises.push({ server, binding, subject, cluster });
      }
    }
  }

  /** With every fault mended and every timeout past. */
  checkAtRest() {
    const { world } = this;
    for (const server of this.#ours) {
      // Credentials that do not work are the owner's to mend, and the Cluster says so.
      const isStuck = (name) =>
        !world.routeOf(name).works && readyCondition(world.get('Cluster', name))?.status === 'False';
      for (const binding of this.#recordedBy(server).some(isStuck) ? [] : BINDINGS) {
        const meant = CLUSTERS.filter((name) => world.routeOf(name).server === server).flatMap((name) =>
          this.#meant(binding, name),
        );
        const left = subjectsOn(server, binding).filter((subject) => !meant.includes(subject));
        this.#demand(left.length === 0, ACCOUNTED, `${left} in ${binding} stays on ${server.name}`);
      }
    }
    const hanging = world
      .sources()
      .filter(({ kind, metadata }) => metadata.deletionTimestamp && kind !== 'TeamRoleBinding');
    this.#demand(hanging.length === 0, ACCOUNTED, `${hanging.map(({ metadata }) => metadata.name)} is never let go`);
  }

  #reviewPromises() {
    this.#promises = this.#promises.filter(
      ({ server, binding, subject, cluster }) =>
        this.#isOnlyWayTo(server, cluster) && this.#meant(binding, cluster).includes(subject),
    );
  }

  #demand(holds, invariant, detail) {
    Referee.judged[invariant]++;
    if (!holds) this.violation ??= `${invariant}: ${detail}`;
  }

  #onMemberWrite(server, before, after, user) {
    this.#reviewPromises();
    const { kind, metadata } = after ?? before;
    const name = metadata.name.replace('greenhouse:', '');
    const [had, has] = [before, after].map((object) => object?.subjects?.map((subject) => subject.name) ?? []);
    for (const { binding, subject } of this.#promises.filter((promise) => promise.server === server)) {
      const isLost = kind === 'ClusterRole' ? !after?.rules?.length : binding === name && !has.includes(subject);
      this.#demand(!isLost, KEPT, `${subject} in ${binding} on ${server.name}, by ${user}`);
    }
    this.#checkAdded(
      server,
      before,
      after,
      has.filter((subject) => !had.includes(subject)),
    );
    if (has.every((subject) => had.includes(subject))) return;
    this.#ours.add(server);
    this.#unrecorded.add(name);
  }

  /** `added` are the subjects that a write has put into a binding. One that widens the role reaches all who are bound. */
  #checkAdded(server, before, after, added) {
    if (!after || Date.now() - this.#restrictedAt <= IN_FLIGHT) return;
    const cluster = writerOf(after);
    const { forbidden } = this.world.hub;
    const readsSecrets = (role) => resourcesIn(role?.rules).includes('secrets');
    const isWidened = after.kind === 'ClusterRole' && readsSecrets(after) && !readsSecrets(before);
    const bound = BINDINGS.flatMap((binding) => subjectsOn(server, binding));
    const gaining = isWidened ? bound : readsSecrets(server.get('ClusterRole', '', 'greenhouse:pod-read')) ? added : [];
    const what = `${after.metadata.name} on ${server.name}`;
    if (forbidden.has('Guardrail')) this.#demand(added.length === 0 && !isWidened, GUARDED, `${what} grows unseen`);
    else if (this.#enforcementOn(cluster) && (added[0] || isWidened))
      this.#demand(
        gaining.every((subject) => this.#isExcepted(subject, IN_FLIGHT)),
        GUARDED,
        `${gaining} in ${what}`,
      );
    if (added[0] && (forbidden.has('AccessLock') || this.#isLocked()))
      this.#demand(!added.includes('kim'), LOCKED, `kim in ${what}`);
  }

  /** `Deny` or `Revoke`, if the Guardrail does that on the Cluster. */
  #enforcementOn(cluster) {
    const { enforcement = 'Audit' } = this.world.intended('Guardrail', 'rail')?.spec ?? {};
    const isProduction = this.world.intended('Cluster', cluster)?.metadata.labels.environment === 'production';
    return isProduction && enforcement !== 'Audit' && (enforcement === 'Revoke' ? 'Revoke' : 'Deny');
  }

  #isExcepted(subject, leeway = 0) {
    const [exception] = this.world.intended('Guardrail', 'rail').spec.exceptions;
    return subject === EXCEPTED && exception && !(Date.parse(exception.until) + leeway <= Date.now());
  }

  #isLocked() {
    const lock = this.world.intended('AccessLock', 'kim');
    return lock && !(Date.parse(lock.spec.until) <= Date.now());
  }

  #grantsSecrets() {
    return resourcesIn(this.world.intended('TeamRole', 'pod-read')?.spec.rules).includes('secrets');
  }

  /** Whether some of what is meant may rightly be missing on a Cluster. */
  #mayHoldBack(cluster) {
    return this.world.hub.forbidden.size > 0 || (this.#enforcementOn(cluster) && this.#grantsSecrets());
  }

  #onOwnersWrite(before, after) {
    const { kind } = after ?? before;
    const isRestriction = kind === 'Guardrail' || kind === 'AccessLock';
    if (isRestriction || kind === 'Cluster') this.#restrictedAt = Date.now();
    if ((before || isRestriction) && !this.#isRestoring) this.#onOwnersEdit(before ?? after, after);
  }

  /** Kubernetes keeps no order between the watches of two kinds, so two such edits may be seen the other way round. */
  #onOwnersEdit({ kind }, after) {
    if (kind === 'Secret') return;
    if (kind !== this.#lastEdit.kind && Date.now() - this.#lastEdit.at <= LONGEST_DELAY) this.#promises = [];
    this.#lastEdit = { kind, at: Date.now() };
    this.#mayHaveUndone ||= kind === 'Cluster' || (kind === 'Team' && !after);
  }

  #onHubWrite(before, after) {
    const { kind, metadata } = after ?? before;
    if (kind === 'Event' && after.reason === 'AccessLeftBehind') this.#onReport(after.message);
    if (kind === 'TeamRoleBinding' && after?.status !== before.status) this.#unrecorded.delete(metadata.name);
    if (kind !== 'TeamRoleBinding' || after) return;
    for (const server of this.#ours) {
      // A binding that came back without its status knows nothing of a Cluster that has yet to come.
      const isUnknown = this.#recordedBy(server).some((name) => !this.world.get('Cluster', name));
      this.#demand(
        isUnknown || subjectsOn(server, metadata.name).length === 0,
        CLEAN,
        `${metadata.name} on ${server.name}`,
      );
    }
  }

  /** An operator reads the Event to learn which server to clean by hand, and so does this. */
  #onReport(message) {
    Referee.judged.reports++;
    const [, address] = /gave up on https:\/\/(\S+) .*Left there: (?!unknown)/.exec(message) ?? [];
    const [, identity] = /has the UID (\d+)/.exec(message) ?? [];
    for (const server of this.#ours) {
      const isMeant = address
        ? server === this.world.addresses.get(address).server
        : [undefined, server.identity].includes(identity);
      if (isMeant) this.#ours.delete(server);
    }
  }

  #checkReview(survey, server) {
    for (const binding of BINDINGS) {
      const object = bindingOn(server, binding);
      // The one gap, which docs/architecture.md describes: an edit that is undone before any status has recorded it.
      if (!object?.subjects || (this.#mayHaveUndone && this.#unrecorded.has(binding))) continue;
      const places = [...new Set([writerOf(object), ...this.#recordedBy(server)])].map((name) => `acme/${name}`);
      if (
        survey.warnings.some((warning) => !warning.places || warning.places.some((place) => places.includes(place)))
      ) {
        Referee.judged.warnings++;
        continue;
      }
      const named = places
        .flatMap((place) => survey.on(place).held)
        .flatMap(({ subjects, rules }) =>
          subjects.flatMap(({ name }) => resourcesIn(rules).map((resource) => `${name} ${resource}`)),
        );
      for (const resource of resourcesIn(server.get('ClusterRole', '', object.roleRef.name)?.rules))
        for (const subject of subjectsOn(server, binding))
          this.#demand(
            named.includes(`${subject} ${resource}`),
            HONEST,
            `${subject} reads ${resource} through ${binding} on ${server.name}`,
          );
    }
  }

  /** The subjects that a binding is meant to have through a Cluster, worked out without the product's code. */
  #meant(name, clusterName) {
    const { world } = this;
    const [binding, cluster] = [world.intended('TeamRoleBinding', name), world.intended('Cluster', clusterName)];
    if (!binding || !cluster || !world.intended('Secret', clusterName) || !world.intended('TeamRole', 'pod-read'))
      return [];
    const { teamRefs, usernames, clusterSelector } = binding.spec;
    const isSelected = clusterSelector.clusterName
      ? clusterSelector.clusterName === clusterName
      : cluster.metadata.labels.environment === 'production';
    const hasExpired = Date.parse(binding.metadata.annotations?.['rolegate.dev/expires-at']) <= Date.now();
    const groups = teamRefs.flatMap((team) => world.intended('Team', team)?.spec.mappedIdPGroup ?? []);
    if (!isSelected || hasExpired || (teamRefs.length > 0 && groups.length === 0)) return [];
    const { forbidden } = world.hub;
    const revokes =
      this.#enforcementOn(clusterName) === 'Revoke' && this.#grantsSecrets() && !forbidden.has('Guardrail');
    // While locks cannot be read, a new one is not seen.
    const isLocked = (subject) => subject === 'kim' && this.#isLocked() && !forbidden.has('AccessLock');
    return [...groups, ...usernames].filter((subject) => !isLocked(subject) && (!revokes || this.#isExcepted(subject)));
  }

  /** Where two Clusters lead to one server, the owner has asked for two things at once. */
  #isOnlyWayTo(server, cluster) {
    return CLUSTERS.every((name) => (this.world.routeOf(name).server === server) === (name === cluster));
  }

  /** The Clusters whose annotations name the server's kube-system UID. */
  #recordedBy({ identity }) {
    return CLUSTERS.filter((name) => {
      const cluster = this.world.get('Cluster', name) ?? this.world.intended('Cluster', name);
      const { server, former = [] } = cluster ? readServerRecord(cluster.metadata) : {};
      return [server, ...former].includes(identity);
    });
  }

  #mayHaveDuplicate(name, server) {
    const { world } = this;
    const isThere = (other) =>
      [...server.objects.values()].some((object) => writerOf(object) === other) ||
      world.routeOf(other).server?.identity === server.identity ||
      this.#recordedBy(server).includes(other);
    return CLUSTERS.some((other) => other !== name && world.intended('Cluster', other) && isThere(other));
  }
}
