import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { KubeObject } from '../src/domain/kubernetes/object.js';
import { TYPES } from '../src/domain/kubernetes/resource-types.js';
import { dig } from '../src/domain/values/json.js';
import { Child, eventually, freePort } from '../tools/control-plane/processes.js';
import {
  detail,
  floorCommand,
  quantile,
  type Row,
  range,
  rotated,
  type Section,
  type Settings,
  timed,
} from './measure.js';
import { binding, cluster, greenhouse, placedIn, role, team } from './objects.js';
import { type Testbed, withTestbed } from './testbed.js';

const MODES = { none: 'no admission', policy: 'ValidatingAdmissionPolicy', floor: 'Node floor', rolegate: 'Rolegate' };
type Mode = keyof typeof MODES;
const NAMES = Object.keys(MODES) as Mode[];

const onlyIn = (namespace: Mode): object => ({ matchLabels: { 'kubernetes.io/metadata.name': namespace } });
const isScoped = (object: string): string => `(has(${object}.spec.namespaces) && size(${object}.spec.namespaces) > 0)`;

const bindingIn = (namespace: Mode): KubeObject => placedIn(namespace, binding('sample', 'role', 'team', 'ring'));

/** One API server, with a namespace for each kind of admission. */
async function prepare({ hub, fleet, create, patch }: Testbed, floorPort: number): Promise<void> {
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
    {
      apiVersion,
      kind: 'ValidatingWebhookConfiguration',
      metadata: { name: 'floor' },
      webhooks: [
        {
          name: 'floor.example.com',
          admissionReviewVersions: ['v1'],
          sideEffects: 'None',
          clientConfig: {
            url: `https://127.0.0.1:${floorPort}`,
            caBundle: readFileSync(join(fleet.folder, 'ca.crt'), 'base64'),
          },
          rules: resourceRules,
          namespaceSelector: onlyIn('floor'),
        },
      ],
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
    assert.deepEqual(answers, [false, true, false, true]);
  });
  assert.deepEqual(await Promise.all(NAMES.map((mode) => refuses(mode, { namespaces: ['a'] }))), [
    false,
    true,
    false,
    true,
  ]);
}

type Round = Record<Mode, number[]>;

/** Patches the binding of each namespace in turn. Every patch names a user that the binding did not have. */
async function timeWrites(testbed: Testbed, objectIn: (mode: Mode) => KubeObject, smoke: boolean): Promise<Round[]> {
  const rounds: Round[] = [];
  for (const round of range(smoke ? 1 : 9)) {
    const latencies: Round = { none: [], policy: [], floor: [], rolegate: [] };
    for (const index of range(smoke ? 10 : 200)) {
      for (const mode of rotated(NAMES, index)) {
        latencies[mode].push(
          await timed(() => testbed.patch(objectIn(mode), { spec: { usernames: [`user-${round}-${index}`] } })),
        );
      }
    }
    // The first rounds warm up.
    if (smoke || round > 1) rounds.push(latencies);
  }
  return rounds;
}

const percentiles = (rounds: Round[], mode: Mode, percent: number): number[] =>
  rounds.map((latencies) => quantile(latencies[mode], percent / 100));

function rowOf(name: string, rounds: Round[], percent: number, other: Mode): Row {
  return {
    name: percent === 50 ? name : `${name}, p${percent}`,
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
  const rows: Row[] = [];
  for (const [name, objectIn] of [
    ['Under Guardrails, a harmless role', harmless],
    ['Under Guardrails, Secrets where allowed', risky],
  ] as const) {
    const rounds = await timeWrites(testbed, objectIn, smoke);
    rows.push(rowOf(name, rounds, 50, 'none'), detail(rowOf(name, rounds, 50, 'floor')));
  }
  return rows;
}

export function apiServer({ smoke }: Settings): Promise<Section> {
  return withTestbed({ members: 0 }, async (testbed) => {
    await testbed.serve();
    const port = await freePort();
    const floor = new Child(floorCommand(port, testbed.fleet.folder), join(testbed.fleet.folder, 'floor.log'));
    await prepare(testbed, port);
    const rounds = await timeWrites(testbed, bindingIn, smoke);
    const rows = [
      rowOf('A write', rounds, 50, 'none'),
      rowOf('A write', rounds, 50, 'policy'),
      rowOf('A write', rounds, 50, 'floor'),
      detail(rowOf('A write', rounds, 99, 'none')),
      ...(await guardedRows(testbed, smoke)),
    ];
    await floor.stop();
    return { rows };
  });
}
