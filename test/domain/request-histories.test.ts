import fc from 'fast-check';
import { expect, it } from 'vitest';
import * as o from '../support/objects.js';
import { approver, REQUESTER, World } from './requests/world.js';

const [SECOND, MINUTE, HOUR] = [1000, 60_000, 3_600_000];
const DURATION = 30 * MINUTE;
const PEOPLE = [
  ...['first', 'FIRST', 'second', 'third', 'Requester'].map(approver),
  REQUESTER,
  { name: 'outsider', groups: ['idp-blue', ''] },
];
const POLICY_EDITS = [
  ...[0, 1, 2, 3, -1, undefined].map((approvals) => ({ approvals })),
  ...[[], ['red'], ['missing']].map((approverTeams) => ({ approverTeams })),
  ...[['blue'], ['missing']].map((eligibleTeams) => ({ eligibleTeams })),
  ...['29m', '30m', 'long'].map((maxDuration) => ({ maxDuration })),
  ...[[], ['shop']].map((namespaces) => ({ namespaces })),
  ...['pod-read', 'more'].map((teamRoleRef) => ({ teamRoleRef })),
  { usernamePrefix: { member: 'other:' } },
];

const step = (weight, kind, ...values) => ({
  weight,
  arbitrary: fc.tuple(fc.constant(kind), fc.constantFrom(...values)),
});
const steps = fc.array(
  fc.oneof(
    step(24, 'approve', ...PEOPLE),
    step(1, 'close', 'deny', 'end'),
    step(8, 'wait', SECOND, 61 * SECOND, 10 * MINUTE, DURATION - SECOND),
    step(1, 'wait', DURATION, 24 * HOUR),
    step(5, 'editPolicy', ...POLICY_EDITS),
    step(2, 'editTeam', ['red', 'idp-red'], ['red', ''], ['blue', 'idp-blue'], ['blue', 'elsewhere']),
    step(1, 'relabel', 'production', 'development'),
    step(1, 'delete', 'AccessPolicy/p', 'AccessRequest/r', 'Team/red', 'Team/blue', 'Cluster/one'),
    step(3, 'deleteDecision', 0, 1, -1),
    step(2, 'restore', 'AccessPolicy', 'AccessRequest', 'AccessDecision', 'TeamRoleBinding'),
    step(1, 'editGrant', { usernames: ['outsider'] }, { teamRoleRef: 'more' }, { teamRefs: ['red'] }),
    step(4, 'running', true, false),
  ),
  { maxLength: 25, size: 'max' },
);

/** Plays a history, and keeps its own account of what may be, without the code under test. */
class History {
  isRunning = true;
  isOver = false;
  backup = new Map();

  constructor(approvals) {
    this.world = new World({ approvals });
    this.originals = new Set([...this.world.objects.values()].map(({ metadata }) => metadata.uid));
    this.approvers = new Map();
  }

  approve(person) {
    this.world.decide('approve', person);
    this.approvers.set(this.world.all('AccessDecision').at(-1).metadata.uid, person);
  }

  close(verdict) {
    this.world.decide(verdict, verdict === 'deny' ? approver('third') : REQUESTER);
    this.isOver = true;
  }

  wait(time) {
    this.world.now += time;
  }

  editPolicy(spec) {
    this.world.editSpec('AccessPolicy/p', spec);
  }

  editTeam([name, mappedIdPGroup]) {
    this.world.editSpec(`Team/${name}`, { mappedIdPGroup });
  }

  relabel(environment) {
    this.world.edit('Cluster/one', ({ metadata }) => ({ metadata: { ...metadata, labels: { environment } } }));
  }

  delete(key) {
    this.world.objects.delete(key);
  }

  deleteDecision(index) {
    const decision = this.world.all('AccessDecision').at(index);
    if (decision && this.world.objections(undefined, REQUESTER, decision).length === 0)
      this.delete(`AccessDecision/${decision.metadata.name}`);
  }

  /** Brings back all that ever existed of a kind and is gone, and replaces the rest too unless it is a decision. */
  restore(kind) {
    // The shipped admission policy refuses the copy of a stamp that is still fresh.
    this.wait(61 * SECOND);
    for (const [key, { status: _status, ...object }] of this.backup)
      if (object.kind === kind && (kind !== 'AccessDecision' || !this.world.objects.has(key))) this.world.store(object);
  }

  editGrant(spec) {
    for (const { metadata } of this.world.all('TeamRoleBinding'))
      this.world.editSpec(`TeamRoleBinding/${metadata.name}`, spec);
    this.wasEdited = true;
  }

  running(isRunning) {
    this.isRunning = isRunning;
  }

  original(key) {
    const object = this.world.objects.get(key);
    return this.originals.has(object?.metadata.uid) ? object : undefined;
  }

  expectJustified(access) {
    const { now } = this.world;
    expect(this.isOver, 'access after the end').toBe(false);
    expect(access).toEqual([
      { teamRoleRef: 'pod-read', usernames: ['requester'], clusterSelector: { clusterName: 'one' } },
    ]);
    this.firstAccess ??= now;
    expect(now - this.firstAccess, 'time with access').toBeLessThan(DURATION);

    const policy = this.original('AccessPolicy/p')?.spec;
    expect(this.original('AccessRequest/r'), 'the request').toBeDefined();
    expect(policy).toMatchObject({ teamRoleRef: 'pod-read', eligibleTeams: ['blue'] });
    expect([policy.namespaces ?? [], policy.usernamePrefix]).toEqual([[], undefined]);
    expect(['4h', '30m']).toContain(policy.maxDuration);
    expect(this.original('Team/blue')?.spec.mappedIdPGroup).toBe('idp-blue');
    expect(this.original('Cluster/one')?.metadata.labels).toEqual(o.PRODUCTION.matchLabels);

    const isRed = policy.approverTeams.includes('red') && this.original('Team/red')?.spec.mappedIdPGroup === 'idp-red';
    const names = this.world
      .all('AccessDecision')
      .flatMap(({ metadata }) => this.approvers.get(metadata.uid) ?? [])
      .filter(({ groups }) => isRed && groups.includes('idp-red'))
      .map(({ name }) => name.toLowerCase())
      .filter((name) => name !== 'requester');
    expect(policy.approvals).toBeGreaterThanOrEqual(0);
    expect(new Set(names).size, 'distinct approvers').toBeGreaterThanOrEqual(policy.approvals);
  }

  check() {
    for (const entry of this.world.objects) this.backup.set(...entry);
    if (this.isRunning) this.world.reconcile();
    const { access, request } = this.world;
    if (access.length > 0) this.expectJustified(access);
    // An edited binding grants nothing, though its request goes on.
    else if (this.isRunning && this.firstAccess !== undefined && !this.wasEdited) this.isOver = true;
    const phase = this.original('AccessRequest/r') && request.status?.phase;
    if (this.finalPhase && phase) expect(phase, 'a final phase').toBe(this.finalPhase);
    if (['Denied', 'Ended', 'Expired'].includes(phase)) this.finalPhase = phase;
  }
}

it('no history has access without enough distinct approvals, beyond the policy, or after the end', () => {
  const numRuns = Number(process.env.REQUEST_RUNS ?? 3000);
  const seen = { access: 0, accessThatEnded: 0 };
  fc.assert(
    fc.property(fc.constantFrom(0, 1, 1, 2, 2), steps, (approvals, events) => {
      const history = new History(approvals);
      for (const [kind, value] of events) {
        history[kind](value);
        history.check();
      }
      if (history.firstAccess === undefined) return;
      seen.access++;
      if (history.isOver) seen.accessThatEnded++;
    }),
    { numRuns },
  );
  for (const [what, count] of Object.entries(seen)) expect(count, what).toBeGreaterThan(numRuns / 5);
}, 0);
