import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { pathToFileURL } from 'node:url';
import type { DecisionRequest, KubeObject, PolicyIndex } from '../src/index.js';
import { baseline, offServerCore, type Row, range, type Section, type Settings } from './measure.js';

const ROLES: Record<string, string[]> = {
  viewer: ['project:view', 'component:view', 'logs:view'],
  developer: ['component:create', 'component:view', 'logs:view', 'metrics:view'],
  operator: ['logs:view', 'metrics:view', 'traces:view'],
};
const GATED = 'logs:view';
const pick = <T>(choices: T[], index: number): T => choices[index % choices.length] as T;

/** Five bindings to a group, half of them with CEL and one in twenty a deny; subjects are in three groups. */
function workloadOf(size: number) {
  const groups = size / 5;
  const bindings = range(size).map((index) => ({
    group: `group-${Math.floor(index / 5)}`,
    namespace: `ns-${index % 3}`,
    role: pick(Object.keys(ROLES), Math.floor(index / 2)),
    effect: index % 20 === 7 ? 'deny' : 'allow',
    expression: index % 2 === 0 ? `resource.environment in ["dev", "stage-${index % 50}"]` : '',
  }));
  const questions = range(200).map((index) => ({
    groups: [0, 1, 2].map((offset) => `group-${(index * 37 + offset * 7) % groups}`),
    namespace: `ns-${index % 4}`,
    action: pick([GATED, 'component:view', GATED, 'metrics:view', 'project:delete'], index),
    environment: pick(['dev', 'prod', 'prod'], index),
  }));
  return { bindings, questions };
}

type Workload = ReturnType<typeof workloadOf>;
interface Result {
  answers: boolean[];
  rate: number;
}

function withRolegate(index: PolicyIndex, { bindings, questions }: Workload): (seconds: number) => Result {
  const objects: KubeObject[] = [
    ...Object.entries(ROLES).map(([name, actions]) => ({
      kind: 'ClusterAuthzRole',
      metadata: { name },
      spec: { actions },
    })),
    ...bindings.map(({ group, namespace, role, effect, expression }, number) => {
      const mapping = {
        roleRef: { kind: 'ClusterAuthzRole', name: role },
        scope: { namespace },
        conditions: expression ? [{ actions: [GATED], expression }] : [],
      };
      return {
        kind: 'ClusterAuthzRoleBinding',
        metadata: { name: `binding-${number}` },
        spec: { effect, entitlement: { claim: 'groups', value: group }, roleMappings: [mapping] },
      };
    }),
  ];
  for (const object of objects) index.set(object);
  const requests = questions.map(
    ({ groups, namespace, action, environment }): DecisionRequest => ({
      claims: { groups },
      action,
      hierarchy: { namespace, project: 'shop' },
      attributes: { environment },
    }),
  );
  return (seconds) => {
    const start = performance.now();
    let answers: boolean[] = [];
    let count = 0;
    for (; performance.now() < start + seconds * 1000; count += requests.length)
      answers = requests.map((request) => index.decide(request, Date.now()).allowed);
    return { answers, rate: (count / (performance.now() - start)) * 1000 };
  };
}

function withCasbin({ bindings, questions }: Workload, seconds: number): Result {
  const input = JSON.stringify({
    seconds,
    roles: Object.entries(ROLES).flatMap(([role, actions]) => actions.map((action) => [role, action])),
    policies: bindings.map(({ group, namespace, role, effect, expression }) => [
      group,
      `ns/${namespace}`,
      role,
      effect,
      expression && GATED,
      expression,
    ]),
    questions: questions.map((question) => ({ ...question, path: `ns/${question.namespace}/project/shop` })),
  });
  return JSON.parse(execFileSync(baseline('casbin'), { input, encoding: 'utf8' }));
}

export async function decisions({ smoke }: Settings): Promise<Section> {
  baseline('casbin');
  // The built package, as a program that imports it gets it.
  const built = (await import(pathToFileURL('dist/index.js').href)) as typeof import('../src/index.js');
  const seconds = smoke ? 0.05 : 1;
  const sizes = (smoke ? [100, 1000] : [100, 1000, 10_000]).map((size) => {
    const workload = workloadOf(size);
    return {
      size,
      workload,
      decide: withRolegate(new built.PolicyIndex(), workload),
      ours: [] as number[],
      theirs: [] as number[],
    };
  });
  await offServerCore(async () => {
    for (const { decide } of sizes) decide(seconds);
    for (const _round of range(smoke ? 1 : 5)) {
      for (const { workload, decide, ours, theirs } of sizes) {
        const [rolegate, casbin] = [decide(seconds), withCasbin(workload, seconds)];
        assert.deepEqual(rolegate.answers, casbin.answers);
        assert.ok(casbin.answers.includes(true) && casbin.answers.includes(false));
        ours.push(rolegate.rate);
        theirs.push(casbin.rate);
      }
    }
  });
  const rows = sizes.map(
    ({ size, ours, theirs }): Row => ({
      name: `Decisions, ${size.toLocaleString('en')} bindings`,
      unit: '/s',
      measured: ours,
      against: { name: 'casbin', values: theirs },
      target: size === 10_000 ? { atLeast: 1000 } : undefined,
      isDetail: size < 10_000,
    }),
  );
  const [smallest, largest] = [rows[0], rows.at(-1)];
  if (smallest && largest)
    rows.push({
      ...largest,
      against: { name: 'itself at 100', values: smallest.measured },
      target: { atLeast: 0.5 },
      isDetail: true,
    });
  return { rows };
}
