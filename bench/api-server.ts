import assert from 'node:assert/strict';
import type { KubeObject } from '../src/domain/kubernetes/object.js';
import { TYPES } from '../src/domain/kubernetes/resource-types.js';
import { dig } from '../src/domain/values/json.js';
import { eventually } from '../tools/control-plane/processes.js';
import { quantile, type Row, range, rotated, type Section, type Settings, timed } from './measure.js';
import { binding, cluster, greenhouse, placedIn, role, team } from './objects.js';
import { type Testbed, withTestbed } from './testbed.js';

const MODES = { none: 'no admission', policy: 'ValidatingAdmissionPolicy', rolegate: 'Rolegate' };
type Mode = keyof typeof MODES;
const NAMES = Object.keys(MODES) as Mode[];

const onlyIn = (namespace: Mode): object => ({ matchLabels: { 'kubernetes.io/metadata.name': namespace } });
const isScoped = (object: string): string => `(has(${object}.spec.namespaces) && size(${object}.spec.namespaces) > 0)`;

const bindingIn = (namespace: Mode): KubeObject => placedIn(namespace, binding('sample', 'role', 'team', 'ring'));

/** One API server, with a namespace for each kind of admission. */
async function prepare({ hub, create, patch }: Testbed): Promise<void> {
  const apiVersion = 'admissionregistration.k8s.io/v1';
  const resourceRules = [
    {
      apiGroups: ['greenhouse.sap'],
      apiVersions: ['v1alpha2'],
      resources: ['teamrolebindings'],
      operations: ['UPDATE'],
    },
  ];
  const validations = [
    { expression: 'object.spec.teamRoleRef == oldObject.spec.teamRoleRef' },
    { expression: `${isScoped('object')} == ${isScoped('oldObject')}` },
  ];
  await hub.apply([
    ...NAMES.map((name) => ({ apiVersion: 'v1', kind: 'Namespace', metadata: { name } })),
    {
      apiVersion,
      kind: 'ValidatingAdmissionPolicy',
      metadata: { name: 'immutable' },
      spec: { matchConstraints: { resourceRules, namespaceSelector: onlyIn('policy') }, validations },
    },
    {
      apiVersion,
      kind: 'ValidatingAdmissionPolicyBinding',
      metadata: { name: 'immutable' },
      spec: { policyName: 'immutable', validationActions: ['Deny'] },
    },
  ]);
  for (const type of [TYPES.MutatingWebhookConfiguration, TYPES.ValidatingWebhookConfiguration]) {
    const configuration = await hub.client.get(type, 'rolegate');
    const webhooks = (dig(configuration, 'webhooks') as object[]).map((webhook) => ({
      ...webhook,
      namespaceSelector: onlyIn('rolegate'),
    }));
    await hub.client.patch(type, { metadata: { name: 'rolegate' } }, { webhooks });
  }
  await create(NAMES.map(bindingIn));
  let attempt = 0;
  const refuses = (mode: Mode, spec: object): Promise<boolean> =>
    patch(bindingIn(mode), { spec }).then(
      () => false,
      () => true,
    );
  await eventually(async () => {
    const answers = await Promise.all(NAMES.map((mode) => refuses(mode, { teamRoleRef: `role-${attempt++}` })));
    assert.deepEqual(answers, [false, true, true]);
  });
  assert.deepEqual(await Promise.all(NAMES.map((mode) => refuses(mode, { namespaces: ['a'] }))), [false, true, true]);
}

type Round = Record<Mode, number[]>;

/** Patches the binding of each namespace in turn. Every patch names a user that the binding did not have. */
async function timeWrites(testbed: Testbed, objectIn: (mode: Mode) => KubeObject, smoke: boolean): Promise<Round[]> {
  const rounds: Round[] = [];
  for (const round of range(smoke ? 2 : 6)) {
    const latencies: Round = { none: [], policy: [], rolegate: [] };
    for (const index of range(smoke ? 10 : 200)) {
      for (const mode of rotated(NAMES, index)) {
        latencies[mode].push(
          await timed(() => testbed.patch(objectIn(mode), { spec: { usernames: [`user-${round}-${index}`] } })),
        );
      }
    }
    // The first round warms up.
    if (round > 0) rounds.push(latencies);
  }
  return rounds;
}

const percentiles = (rounds: Round[], mode: Mode, percent: number): number[] =>
  rounds.map((latencies) => quantile(latencies[mode], percent / 100));

function rowOf(name: string, rounds: Round[], percent: number, other: Mode): Row {
  return {
    name: `${name}, p${percent}`,
    unit: ' ms',
    measured: percentiles(rounds, 'rolegate', percent),
    against: { name: MODES[other], values: percentiles(rounds, other, percent) },
    ...(percent === 50 && other === 'none' && { target: { atMost: 1.35 } }),
  };
}

const RINGS = range(20).map((index) => `ring-${index}`);

/** A binding for all Clusters but those of the rings that it leaves out. */
function fleetBindingIn(namespace: Mode, teamRoleRef: string, leftOut: string[]): KubeObject {
  const matchExpressions = [{ key: 'ring', operator: 'NotIn', values: ['none', ...leftOut] }];
  const spec = { teamRoleRef, teamRefs: ['team'], clusterSelector: { labelSelector: { matchExpressions } } };
  return placedIn(namespace, greenhouse('TeamRoleBinding', teamRoleRef, spec));
}

/** Each ring has ten Clusters and one Guardrail. All forbid admin, and those of the first half forbid Secrets too. */
async function guardedRows(testbed: Testbed, smoke: boolean): Promise<Row[]> {
  const [strict, rules] = [RINGS.slice(0, 10), [{ apiGroups: [''], resources: ['secrets'], verbs: ['get'] }]];
  const guardrails = RINGS.map((ring) => ({
    apiVersion: 'rolegate.dev/v1alpha1',
    kind: 'Guardrail',
    metadata: { name: ring },
    spec: {
      enforcement: 'Deny',
      clusterSelector: { labelSelector: { matchLabels: { ring } } },
      forbid: { risks: ['admin'], ...(strict.includes(ring) && { rules }) },
    },
  }));
  const clusters = range(200).map((index) => cluster(`cluster-${index}`, `ring-${index % RINGS.length}`));
  const organization = [team('team'), role('pods'), greenhouse('TeamRole', 'secrets', { rules }), ...clusters];
  await testbed.create([...organization.map((object) => placedIn('rolegate', object)), ...guardrails]);
  const harmless = (mode: Mode): KubeObject => fleetBindingIn(mode, 'pods', []);
  const risky = (mode: Mode): KubeObject => fleetBindingIn(mode, 'secrets', strict);
  await testbed.create(NAMES.flatMap((mode) => [harmless(mode), risky(mode)]));
  // The webhook knows every Guardrail once it refuses a dry run for the last strict ring.
  const violating = fleetBindingIn('rolegate', 'secrets', strict.slice(0, -1));
  await eventually(() =>
    assert.rejects(
      testbed.hub.kubectl(['apply', '--dry-run=server', '-f', '-'], JSON.stringify(violating)),
      /Guardrail ring-9/,
    ),
  );
  return [
    rowOf(
      'Under 20 Guardrails, a harmless role on 200 Clusters',
      await timeWrites(testbed, harmless, smoke),
      50,
      'none',
    ),
    rowOf('Under 20 Guardrails, Secrets on the 100 that allow it', await timeWrites(testbed, risky, smoke), 50, 'none'),
  ];
}

export function apiServer({ smoke }: Settings): Promise<Section> {
  return withTestbed({ members: 0 }, async (testbed) => {
    await testbed.serve();
    await prepare(testbed);
    const rounds = await timeWrites(testbed, bindingIn, smoke);
    const rows = [50, 99].flatMap((percent): Row[] => {
      const without = percentiles(rounds, 'none', percent);
      const added = percentiles(rounds, 'rolegate', percent).map(
        (value, round) => value - (without[round] ?? Number.NaN),
      );
      return [
        rowOf('A write', rounds, percent, 'none'),
        rowOf('A write', rounds, percent, 'policy'),
        { name: `Added to a write, p${percent}`, unit: ' ms', measured: added },
      ];
    });
    return { rows: [...rows, ...(await guardedRows(testbed, smoke))] };
  });
}
