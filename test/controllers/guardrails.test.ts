import { describe, expect, it } from 'vitest';
import { readyCondition } from '../../src/domain/kubernetes/status.js';
import { ApiError } from '../../src/kube/api-error.js';
import * as o from '../support/objects.js';
import { inWorld, SETTINGS, secretOf } from './simulation/world.js';

// No admission runs here, so everything that is stored reaches the controllers.

const TO_VIEW = { 'rbac.authorization.k8s.io/aggregate-to-view': 'true' };
const VIEW = { ...o.rbacRole('view', []), aggregationRule: { clusterRoleSelectors: [{ matchLabels: TO_VIEW }] } };
const secrets = (name = 'b', spec = {}) => o.binding(name, { teamRoleRef: 'secrets', ...spec });
const except = (name, more = {}) => ({ subject: { kind: 'Group', name }, reason: 'On call', ...more });

/** A hub with the production Cluster c1 and the test Cluster c2. `play` gets helpers that look at the member of c1. */
const withFleet = (play, { onMember = [], seed = 2 } = {}) =>
  inWorld(seed, async (world) => {
    const [member, other] = world.servers;
    for (const object of [VIEW, o.rbacRole('secret-reader', [o.SECRET_READ]), ...onMember]) member.create(object);
    const apply = async (...objects) => {
      for (const object of objects) {
        const stored = world.get(object.kind, object.metadata.name);
        if (stored) world.hub.patch(stored, object);
        else world.hub.create(object);
      }
      await world.pass(5000);
    };
    world.start();
    await apply(
      ...['blue', 'red'].map((name) => o.team(name)),
      o.teamRole('pod-read'),
      o.teamRole('secrets', { rules: [o.SECRET_READ] }),
      o.teamRole('view', { clusterRoleRef: 'view' }),
      ...[o.cluster('c1'), secretOf('c1', 's1', 'first')],
      ...[o.cluster('c2', { environment: 'test' }), secretOf('c2', 's2', 'first')],
    );
    const bound = (name = 'b', namespace = '', server = member) =>
      server
        .get(namespace ? 'RoleBinding' : 'ClusterRoleBinding', namespace, `greenhouse:${name}`)
        ?.subjects?.map((subject) => subject.name);
    await play({
      world,
      member,
      other,
      apply,
      bound,
      role: (name) => member.get('ClusterRole', '', `greenhouse:${name}`),
      ready: (name = 'b') => readyCondition(world.get('TeamRoleBinding', name)),
      met: () =>
        world.get('Cluster', 'c1').status.statusConditions.conditions.find(({ type }) => type === 'GuardrailsMet'),
      count: () => world.get('Guardrail', 'g').status.violations,
      remove: async (kind, name) => {
        world.hub.delete(world.get(kind, name));
        await world.pass(5000);
      },
    });
  });

describe('the enforcement', () => {
  it.each([
    ['Audit', ['idp-blue', 'idp-red'], 'True'],
    ['Deny', ['idp-blue'], 'False'],
    ['Revoke', undefined, 'False'],
    ['revoke', ['idp-blue'], 'False'],
  ])('%s leaves %j of a subject that was there and one that comes', (enforcement, subjects, isReady) =>
    withFleet(async ({ apply, bound, ready, count, remove, met }) => {
      await apply(secrets());
      await apply(o.guardrail('g', { enforcement }));
      await apply(secrets('b', { teamRefs: ['blue', 'red'] }));
      expect([bound(), ready().status, count()]).toEqual([subjects, isReady, 2]);
      expect(ready().message).toMatch(
        /Guardrail g forbids Group idp-\w+ to hold read-secrets \(get, list on secrets\)/,
      );
      await remove('Guardrail', 'g');
      expect([bound(), ready().message, met()]).toEqual([
        ['idp-blue', 'idp-red'],
        'Applied on every selected Cluster',
        undefined,
      ]);
    }),
  );

  it('Revoke is for each Cluster, namespace and subject', () =>
    withFleet(async ({ apply, bound, other }) => {
      const everywhere = { labelSelector: { matchExpressions: [{ key: 'environment', operator: 'Exists' }] } };
      await apply(
        secrets('b', { teamRefs: ['blue', 'red'], namespaces: ['shop-*', 'other'], clusterSelector: everywhere }),
      );
      await apply(o.guardrail('g', { enforcement: 'Revoke', namespaces: ['*-a'], exceptions: [except('idp-red')] }));
      const both = ['idp-blue', 'idp-red'];
      expect([bound('b', 'shop-a'), bound('b', 'shop-b'), bound('b', 'other'), bound('b', 'shop-a', other)]).toEqual([
        ['idp-red'],
        both,
        both,
        both,
      ]);
    }));

  it("a pattern's new namespace gets nothing under Deny, and the status says so", () =>
    withFleet(async ({ apply, bound, member, ready, count }) => {
      await apply(o.guardrail('g', { namespaces: ['shop-pay'] }), secrets('b', { namespaces: ['shop-*'] }));
      expect([bound('b', 'shop-a'), ready().status, count()]).toEqual([['idp-blue'], 'True', 0]);
      member.create(o.namespace('shop-pay'));
      await apply();
      expect([bound('b', 'shop-pay'), ready().reason, count()]).toEqual([undefined, 'GuardrailViolated', 1]);
    }));

  it('an exception and a lock each run out with no other event', () =>
    withFleet(async ({ world, apply, bound }) => {
      const until = new Date(Date.now() + 100_000).toISOString();
      await apply(
        o.guardrail('g', { enforcement: 'Revoke', exceptions: [except('idp-blue', { until })] }),
        o.lock('kim', ['kim'], { until }),
      );
      await apply(secrets(), o.binding('pods', { usernames: ['kim'] }));
      await world.pass(Date.parse(until) - Date.now() - 1);
      expect([bound(), bound('pods')]).toEqual([['idp-blue'], ['idp-blue']]);
      await world.pass(300);
      expect([bound(), bound('pods')]).toEqual([undefined, ['idp-blue', 'kim']]);
    }));
});

describe('a shared role', () => {
  const widened = o.teamRole('pod-read', { rules: [o.POD_READ, o.SECRET_READ] });
  const part = o.teamRole('secrets', { rules: [o.SECRET_READ], labels: TO_VIEW });

  it('is not widened while a holder would violate, still narrows, and follows once that holder is gone', () =>
    withFleet(async ({ apply, role, remove, ready }) => {
      await apply(
        o.guardrail('g', { exceptions: [except('idp-red')] }),
        o.binding('b'),
        o.binding('red', { teamRefs: ['red'] }),
      );
      await apply(o.teamRole('pod-read', { rules: [{ ...o.POD_READ, verbs: ['get'] }, o.SECRET_READ] }));
      expect(role('pod-read').rules).toEqual([{ ...o.POD_READ, verbs: ['get'] }]);
      expect(ready('red').message).toMatch(/forbids Group idp-blue .* neither created nor widened/);
      await remove('TeamRoleBinding', 'b');
      expect([role('pod-read').rules.length, ready('red').status]).toEqual([2, 'True']);
    }));

  it('may gain what is allowed while a violation that Deny lets stand is in it', () =>
    withFleet(async ({ apply, role }) => {
      await apply(secrets());
      await apply(o.guardrail('g'));
      await apply(o.teamRole('secrets', widened.spec));
      expect(role('secrets').rules).toEqual(widened.spec.rules);
    }));

  it.each([
    ['a hand-made binding to it', [o.rbacBinding('own', 'greenhouse:secrets', ['User kim'])], []],
    ['a hand-made binding to view', [o.rbacBinding('own', 'view', ['User kim'], { namespace: 'other' })], []],
    ['a TeamRoleBinding to view', [], [o.binding('viewers', { teamRoleRef: 'view' })]],
  ])('is not created for an excepted subject while %s would gain by it', (_name, onMember, sources) =>
    withFleet(
      async ({ apply, role, bound, ready }) => {
        await apply(o.guardrail('g', { enforcement: 'Revoke', exceptions: [except('idp-red')] }), ...sources);
        await apply(part, secrets('b', { teamRefs: ['red'] }));
        expect([role('secrets'), bound(), ready().reason]).toEqual([undefined, undefined, 'GuardrailViolated']);
        for (const _viewers of sources)
          expect([bound('viewers'), ready('viewers').status]).toEqual([['idp-blue'], 'True']);
      },
      { onMember },
    ),
  );

  it('that Revoke takes away costs those who hold view nothing, not even for a moment', () =>
    withFleet(async ({ world, apply, bound, role, count }) => {
      await apply(part, secrets('b', { teamRefs: ['red'] }), o.binding('viewers', { teamRoleRef: 'view' }));
      const written = [];
      world.onWrite = (server, before) => server !== world.hub && written.push(before?.metadata.name);
      await apply(o.guardrail('g', { enforcement: 'Revoke' }));
      expect([written, bound('viewers'), role('secrets'), count()]).toEqual([
        ['greenhouse:b', 'greenhouse:secrets'],
        ['idp-blue'],
        undefined,
        1,
      ]);
    }));

  it('that stays for an excepted subject makes Revoke take out those who collect it', () =>
    withFleet(async ({ apply, bound }) => {
      await apply(part, secrets('b', { teamRefs: ['red'] }), o.binding('viewers', { teamRoleRef: 'view' }));
      await apply(o.guardrail('g', { enforcement: 'Revoke', exceptions: [except('idp-red')] }));
      expect([bound(), bound('viewers')]).toEqual([['idp-red'], undefined]);
    }));

  it('that is deleted on the member comes back for those who may hold it', () =>
    withFleet(async ({ apply, member, role, bound }) => {
      await apply(secrets('b', { teamRefs: ['blue', 'red'] }));
      await apply(o.guardrail('g', { exceptions: [except('idp-red')] }));
      member.delete(role('secrets'));
      await apply();
      expect([role('secrets').rules, bound()]).toEqual([[o.SECRET_READ], ['idp-red']]);
    }));

  it('is not labelled into view later', () =>
    withFleet(async ({ apply, role }) => {
      const sources = [o.binding('viewers', { teamRoleRef: 'view' }), secrets('b', { teamRefs: ['red'] })];
      await apply(o.guardrail('g', { exceptions: [except('idp-red')] }), ...sources);
      await apply(part);
      expect(role('secrets').metadata.labels).not.toMatchObject(TO_VIEW);
    }));

  it.each([2, 3, 4, 6, 7, 8])('and a binding to view that come together never both land (seed %i)', (seed) =>
    withFleet(
      async ({ apply, role, bound }) => {
        await apply(o.guardrail('g', { exceptions: [except('idp-red')] }), part);
        await apply(o.binding('viewers', { teamRoleRef: 'view' }), secrets('b', { teamRefs: ['red'] }));
        expect([role('secrets'), bound('viewers')].filter(Boolean)).toHaveLength(1);
      },
      { seed },
    ),
  );

  it('that a chart widens is reported, takes nobody out under Revoke, and gets nobody new', () =>
    withFleet(async ({ apply, member, bound, count, ready }) => {
      await apply(o.guardrail('g', { enforcement: 'Revoke' }), o.binding('b', { teamRoleRef: 'view' }));
      const chart = member.create(o.rbacRole('chart', [o.SECRET_READ], { labels: TO_VIEW }));
      member.patch(member.get('ClusterRole', '', 'view'), { rules: [o.SECRET_READ] });
      await apply();
      expect([bound(), count(), ready().status]).toEqual([['idp-blue'], 1, 'True']);
      await apply(o.binding('b', { teamRoleRef: 'view', teamRefs: ['blue', 'red'] }));
      expect(bound()).toEqual(['idp-blue']);
      member.delete(chart);
      member.patch(member.get('ClusterRole', '', 'view'), { rules: [] });
      await apply();
      expect([bound(), count()]).toEqual([['idp-blue', 'idp-red'], 0]);
    }));

  it('that someone widens on the member takes nobody out under Revoke', () =>
    withFleet(async ({ world, apply, member, role, bound }) => {
      await apply(o.guardrail('g', { enforcement: 'Revoke' }), o.binding('b'));
      const { uid } = member.get('ClusterRoleBinding', '', 'greenhouse:b').metadata;
      member.patch(role('pod-read'), widened.spec);
      await world.pass(5000);
      expect([role('pod-read').rules, bound()]).toEqual([[o.POD_READ], ['idp-blue']]);
      expect(member.get('ClusterRoleBinding', '', 'greenhouse:b').metadata.uid).toBe(uid);
    }));
});

describe('on a bad day', () => {
  it('nothing grows and nothing goes while Guardrails cannot be read, and other revocations go on', () =>
    withFleet(async ({ world, apply, bound, ready, role, remove }) => {
      await apply(secrets(), o.binding('pods'), o.binding('going'));
      await apply(o.guardrail('g', { enforcement: 'Revoke', clusterSelector: { clusterName: 'c2' } }));
      world.forbid('Guardrail');
      await apply();
      await apply(o.guardrail('g', { clusterSelector: { clusterName: 'c1' }, enforcement: 'Revoke' }));
      await apply(o.binding('new'), o.teamRole('pod-read', { rules: [{ ...o.POD_READ, verbs: ['*'] }] }));
      await remove('TeamRoleBinding', 'going');
      expect([bound(), bound('new'), bound('going'), role('pod-read').rules]).toEqual([
        ['idp-blue'],
        undefined,
        undefined,
        [o.POD_READ],
      ]);
      expect([ready().status, ready('new').reason]).toEqual(['True', 'GuardrailsUnreadable']);
      world.forbid();
      await world.pass(10_000);
      expect([bound(), bound('new'), role('pod-read').rules[0].verbs]).toEqual([undefined, ['idp-blue'], ['*']]);
    }));

  it('a Guardrail that was last seen to revoke takes nothing from a Cluster that comes under it meanwhile', () =>
    withFleet(async ({ world, apply, bound }) => {
      await apply(
        secrets(),
        o.guardrail('g', {
          enforcement: 'Revoke',
          clusterSelector: { labelSelector: { matchLabels: { tier: 'gold' } } },
        }),
      );
      world.forbid('Guardrail');
      await apply();
      await apply(o.cluster('c1', { environment: 'production', tier: 'gold' }));
      expect(bound()).toEqual(['idp-blue']);
    }));

  it('groups are added and usernames are not while locks cannot be read', () =>
    withFleet(async ({ world, apply, bound, ready }) => {
      await apply(o.binding('b', { usernames: ['kim'] }));
      world.forbid('AccessLock');
      world.start();
      await apply(o.binding('b', { teamRefs: ['blue', 'red'], usernames: ['kim', 'lee'] }));
      expect([bound(), ready().reason]).toEqual([['idp-blue', 'idp-red', 'kim'], 'LocksUnreadable']);
      world.forbid();
      await world.pass(10_000);
      expect([bound(), ready().status]).toEqual([['idp-blue', 'idp-red', 'kim', 'lee'], 'True']);
    }));

  it('a lock takes its name out of what a restore keeps, and out of an invalid binding', () =>
    withFleet(async ({ world, apply, bound }) => {
      await apply(...['awaited', 'invalid'].map((name) => o.binding(name, { usernames: ['Kim'] })));
      world.stop();
      const backup = world.sources().filter(({ kind }) => kind !== 'TeamRoleBinding');
      world.replaceHub();
      world.start();
      await apply(...backup, o.binding('invalid', { usernames: ['Kim', ' '] }));
      await apply(o.lock('kim'));
      expect([bound('awaited'), bound('invalid')]).toEqual([['idp-blue'], ['idp-blue']]);
      await world.pass(SETTINGS.restoreGrace);
      expect(bound('awaited')).toBeUndefined();
    }));
});

describe("a member's own bindings", () => {
  const own = o.rbacBinding('own', 'secret-reader', ['User kim']);
  const local = [
    o.rbacRole('local', [o.SECRET_READ], { namespace: 'other' }),
    { ...o.rbacBinding('local', '', ['User lee'], { namespace: 'other' }), roleRef: { kind: 'Role', name: 'local' } },
  ];
  const events = (world) => world.hub.list('Event').filter(({ involvedObject }) => involvedObject.kind === 'Cluster');

  it('are reported within ten seconds, once, also across a restart, and never deleted', () =>
    withFleet(async ({ world, apply, member, met, count }) => {
      await apply(o.guardrail('g', { enforcement: 'Revoke' }));
      expect([met().status, count()]).toEqual(['True', 0]);
      for (const object of [own, ...local]) member.create(object);
      await world.pass(10_000);
      expect([met().reason, count()]).toEqual(['GuardrailViolated', 2]);
      expect(await world.metrics.registry.metrics()).toContain(
        'rolegate_guardrail_violations{guardrail="g",organization="acme",cluster="c1"} 2',
      );
      world.start();
      await world.pass(10_000);
      expect(events(world).map(({ message }) => message)).toEqual([
        expect.stringMatching(/User kim .* User lee .*RoleBinding other\/local/),
      ]);
      expect(member.get('ClusterRoleBinding', '', 'own')).toBeDefined();
    }));

  it('to a new Role are reported as soon where Roles may only be listed', () =>
    withFleet(async ({ world, apply, member, count }) => {
      member.authorize = (path) => {
        if (/\/roles\?/.test(path)) throw new ApiError(403, 'watching is forbidden');
      };
      await apply(o.guardrail('g'));
      await world.pass(20_000);
      for (const object of local) member.create(object);
      await world.pass(10_000);
      expect(count()).toBe(1);
      member.patch(member.get('Role', 'other', 'local'), { rules: [o.POD_READ] });
      await world.pass(250_000);
      expect(count()).toBe(0);
    }));

  it('are never called clean under a Guardrail that is invalid', () =>
    withFleet(async ({ apply, met }) => {
      await apply(o.guardrail('g', { forbid: { risks: ['everything'] } }));
      expect(met()).toMatchObject({
        reason: 'PartlyChecked',
        message: expect.stringContaining('Guardrail g is invalid'),
      });
    }));

  it('stay on record while the member is down, which is never called clean', () =>
    withFleet(
      async ({ world, apply, met, count }) => {
        await apply(o.guardrail('g'));
        world.addresses.get('s1').change({ fault: 'refuse' });
        world.start();
        await world.pass(20_000);
        expect([count(), met().message]).toEqual([1, expect.stringContaining('only partly checked')]);
        expect(world.get('Guardrail', 'g').status.conditions).toMatchObject([
          { type: 'Ready', status: 'True' },
          { type: 'Checked', status: 'False' },
        ]);
      },
      { onMember: [own] },
    ));

  it('are read only where a Guardrail holds, and a fleet at rest gets no write', () =>
    withFleet(async ({ world, apply, other }) => {
      other.forbidden.add('Role');
      const asked = [];
      const { handle } = other;
      other.handle = (call, user) => asked.push(call.path) && handle.call(other, call, user);
      await apply(o.guardrail('g'), secrets());
      await world.pass(60_000);
      const writes = [];
      world.onWrite = (_server, _before, after) => writes.push(after);
      await world.pass(20 * 60_000);
      expect([asked.filter((path) => /\/roles\b|selfsubject/.test(path)), asked.length > 0, writes]).toEqual([
        [],
        true,
        [],
      ]);
    }));

  it('two processes that share a fleet each keep their part of the count', () =>
    withFleet(
      async ({ world, apply }) => {
        world.start({ organizations: ['acme'] });
        world.hub.create(o.namespace('other'));
        world.hub.create(o.objectsIn('other').cluster('c9'));
        await apply(o.guardrail('g', { organizations: ['*'] }));
        const checked = () => world.get('Guardrail', 'g').status.conditions[1];
        expect(checked().message).toBe('1 violation so far; only partly checked: the Clusters of other');
        const { status } = world.get('Guardrail', 'g');
        const theirs = { name: 'other', observedGeneration: 1, violations: 4 };
        world.hub.patch(world.get('Guardrail', 'g'), { status: { organizations: [...status.organizations, theirs] } });
        await apply();
        expect(checked()).toMatchObject({ status: 'True', message: '5 violations on its Clusters' });
      },
      { onMember: [own] },
    ));
});
