import assert from 'node:assert/strict';
import type { KubeObject } from '../src/domain/kubernetes/object.js';
import { TYPES } from '../src/domain/kubernetes/resource-types.js';
import { dig } from '../src/domain/values/json.js';
import { eventually } from '../tools/control-plane/processes.js';
import { quantile, type Row, range, type Section, type Settings, timed } from './measure.js';
import { binding } from './objects.js';
import { type Testbed, withTestbed } from './testbed.js';

const MODES = { none: 'no admission', policy: 'ValidatingAdmissionPolicy', rolegate: 'Rolegate' };
type Mode = keyof typeof MODES;
const NAMES = Object.keys(MODES) as Mode[];

const onlyIn = (namespace: Mode): object => ({ matchLabels: { 'kubernetes.io/metadata.name': namespace } });
const isScoped = (object: string): string => `(has(${object}.spec.namespaces) && size(${object}.spec.namespaces) > 0)`;

function bindingIn(namespace: Mode): KubeObject {
  const object = binding('sample', 'role', 'team', 'ring');
  return { ...object, metadata: { ...object.metadata, namespace } };
}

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

export function apiServer({ smoke }: Settings): Promise<Section> {
  return withTestbed({ members: 0 }, async (testbed) => {
    await testbed.serve();
    await prepare(testbed);
    const rounds: Record<Mode, number[]>[] = [];
    for (const round of range(smoke ? 2 : 6)) {
      const latencies: Record<Mode, number[]> = { none: [], policy: [], rolegate: [] };
      for (const index of range(smoke ? 10 : 200)) {
        // The order turns, so that none always pays for the aftermath of the same other.
        for (const mode of [...NAMES.slice(index % 3), ...NAMES.slice(0, index % 3)]) {
          latencies[mode].push(
            await timed(() => testbed.patch(bindingIn(mode), { spec: { usernames: [`user-${round}-${index}`] } })),
          );
        }
      }
      // The first round warms up.
      if (round > 0) rounds.push(latencies);
    }
    const rows = [50, 99].flatMap((percent): Row[] => {
      const of = (mode: Mode): number[] => rounds.map((latencies) => quantile(latencies[mode], percent / 100));
      const added = of('rolegate').map((value, round) => value - (of('none')[round] ?? Number.NaN));
      const beside = (mode: Mode): Row => ({
        name: `A write, p${percent}`,
        unit: ' ms',
        measured: of('rolegate'),
        against: { name: MODES[mode], values: of(mode) },
      });
      return [
        { ...beside('none'), ...(percent === 50 && { target: { atMost: 1.35 } }) },
        beside('policy'),
        { name: `Added to a write, p${percent}`, unit: ' ms', measured: added },
      ];
    });
    return { rows };
  });
}
