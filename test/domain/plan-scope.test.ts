import fc from 'fast-check';
import { expect, it } from 'vitest';
import { stateOf } from '../../src/domain/check/apply.js';
import { planChange } from '../../src/domain/review/plan.js';
import { differenceOf, findingsOf } from '../../src/domain/review/plan-cluster.js';
import { surveyOf } from '../../src/domain/review/survey.js';
import * as o from '../support/objects.js';

const TO_VIEW = { 'rbac.authorization.k8s.io/aggregate-to-view': 'true' };
const CLUSTERS = ['c0', 'c1', 'c2'];
const collects = (matchLabels) => ({ aggregationRule: { clusterRoleSelectors: [{ matchLabels }] } });
const rules = fc
  .subarray(['pods', 'secrets', '*'], { minLength: 1 })
  .map((resources) => [{ ...o.POD_READ, resources }]);
const role = fc.oneof(
  fc.record({ rules, labels: fc.constantFrom({}, { part: 'yes' }, TO_VIEW) }),
  fc.constantFrom(collects({ part: 'yes' }), collects(TO_VIEW)),
  fc.constantFrom('view', 'edit', 'unknown').map((clusterRoleRef) => ({ clusterRoleRef })),
);
const place = {
  teamRoleRef: fc.constantFrom('r0', 'r1', 'r2'),
  namespaces: fc.constantFrom([], ['a'], ['a', 'b*']),
  clusterSelector: fc.constantFrom({ clusterName: 'c0' }, { labelSelector: o.PRODUCTION }),
};
const teams = fc.subarray(['t0', 't1', 't2']);
const binding = fc.record({ ...place, teamRefs: teams, createNamespaces: fc.boolean() });
const marks = fc.constantFrom({}, {}, o.expiresAt(1000), o.expiresAt(-1), {
  annotations: { 'rolegate.dev/accepted-risks': 'read-secrets: Yes' },
});
const parts = [
  ...[0, 1, 2].map((index) => role.map((spec) => o.teamRole(`r${index}`, spec))),
  ...[0, 1, 2].map((index) => fc.constantFrom('x', `g${index}`).map((group) => o.team(`t${index}`, group))),
  ...CLUSTERS.map((name) => fc.constantFrom(o.PRODUCTION.matchLabels, {}).map((labels) => o.cluster(name, labels))),
  ...[0, 1, 2, 3, 4].map((index) =>
    fc.tuple(binding, marks).map(([spec, metadata]) => o.binding(`b${index}`, spec, metadata)),
  ),
  fc.record({ ...place, eligibleTeams: teams, approvals: fc.constantFrom(0, 1) }).map((spec) => o.policy('p', spec)),
];

const wholeCluster = (state, cluster) => surveyOf(state, { now: 0, isLive: true }).on(cluster);

it('a plan that looks only at what changed equals one that compares every cluster whole', () => {
  const edits = fc.array(fc.tuple(fc.nat(parts.length - 1), fc.boolean()), { minLength: 1, maxLength: 2 });
  const without = (list, ...keys) =>
    list.map((item) => Object.fromEntries(Object.entries(item).filter(([key]) => !keys.includes(key))));
  let changes = 0;
  fc.assert(
    fc.property(fc.tuple(...parts), fc.tuple(...parts), edits, (old, other, chosen) => {
      const edited = old.flatMap((object, index) => {
        const edit = chosen.find(([target]) => target === index);
        return !edit ? [object] : edit[1] ? [other[index]] : [];
      });
      for (const [before, after] of [
        [old, edited],
        [edited, old],
      ].map((pair) => pair.map((objects) => stateOf(objects)))) {
        const plan = planChange(before, after, 0);
        const risks = new Map();
        for (const cluster of CLUSTERS.map((name) => `acme/${name}`)) {
          const whole = differenceOf(wholeCluster(before, cluster), wholeCluster(after, cluster), []);
          const { objects = [], access = [] } = plan.clusters.find((entry) => entry.cluster === cluster) ?? {};
          const asking = plan.eligibility.filter((entry) => entry.cluster === cluster);
          expect([objects, without(access, 'teams'), without(asking, 'teams', 'cluster')]).toEqual([
            whole.objects,
            whole.access.filter(({ terms }) => !terms),
            whole.access.filter(({ terms }) => terms),
          ]);
          risks.set(cluster, whole.risks);
          changes += access.length;
        }
        const onKnown = plan.risks
          .map((risk) => ({ ...risk, clusters: risk.clusters.filter((cluster) => risks.has(cluster)) }))
          .filter(({ clusters }) => clusters.length > 0);
        expect(new Set(onKnown)).toEqual(new Set(findingsOf(risks, before, after)));
      }
    }),
    { numRuns: 150 },
  );
  expect(changes).toBeGreaterThan(150);
});

it('a plan without the Clusters shows every gain and every new risk that one with them shows', () => {
  const isCluster = ({ kind }) => kind === 'Cluster';
  const gainers = ({ clusters, unknownClusters, eligibility }) =>
    [...[...clusters, ...unknownClusters].flatMap(({ access }) => access), ...eligibility]
      .filter(({ change }) => change === 'gains')
      .map(({ subject, via }) => `${subject.name} ${via}`);
  const risky = ({ risks }) => risks.map(({ id, who, via }) => `${id} ${who} ${via}`);
  let gains = 0;
  fc.assert(
    fc.property(fc.tuple(...parts), fc.tuple(...parts), fc.nat(parts.length - 1), (old, other, index) => {
      const edited = isCluster(old[index]) ? old : old.with(index, other[index]);
      const plan = (keeps) => planChange(stateOf(old.filter(keeps)), stateOf(edited.filter(keeps)), 0);
      const [known, unknown] = [plan(() => true), plan((object) => !isCluster(object))];
      expect(gainers(unknown)).toEqual(expect.arrayContaining(gainers(known)));
      expect(risky(unknown)).toEqual(expect.arrayContaining(risky(known)));
      gains += gainers(known).length;
    }),
    { numRuns: 100 },
  );
  expect(gains).toBeGreaterThan(10);
});
