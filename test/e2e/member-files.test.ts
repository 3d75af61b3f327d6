import { join } from 'node:path';
import { expect, it } from 'vitest';
import { TYPES } from '../../src/domain/kubernetes/resource-types.js';
import { BOOTSTRAP_LABEL } from '../../src/domain/rbac/built-in.js';
import { defaultRoles } from '../../src/domain/rbac/default-roles.js';
import { accessesOf } from '../../src/domain/rbac/evaluation.js';
import { describeObject } from '../../src/domain/rbac/managed.js';
import { memberObjectReader } from '../../src/domain/review/members.js';
import { canonical } from '../../src/domain/values/json.js';
import { readMemberFiles } from '../../src/files/member-files.js';
import { KubeClient } from '../../src/kube/client.js';
import { folderWith } from '../support/cli.js';
import { eventually, two } from './fleet.js';

const byName = (objects, describe) => Object.fromEntries(objects.map((one) => [describeObject(one), describe(one)]));

it('the roles that are assumed are all that the API server creates', async () => {
  const selector = `--selector=${BOOTSTRAP_LABEL}=rbac-defaults`;
  const { items } = JSON.parse(await two.kubectl(['get', 'clusterroles,roles', '-A', selector, '-o', 'json']));
  const spelt = ({ metadata, aggregationRule, rules }) => [
    metadata.labels,
    aggregationRule ?? [...new Set(rules.flatMap((rule) => [...accessesOf(rule)].map(canonical)))].sort(),
  ];
  expect(byName(defaultRoles(), spelt)).toEqual(byName(items, spelt));
});

it.each(['yaml', 'json'])("kubectl's dump in %s reads as the same objects as a live list", async (format) => {
  const kinds = ['ClusterRole', 'ClusterRoleBinding', 'Role', 'RoleBinding', 'Namespace'];
  const client = new KubeClient(two.endpoint());
  // The namespaces of earlier tests may still be going away.
  await eventually(async () => {
    const dump = await two.kubectl(['get', kinds.join(), '-A', '--show-managed-fields', '-o', format]);
    const warnings = [];
    const path = join(folderWith({ dump }), 'dump');
    const { reading } = await readMemberFiles([path], { warn: (warning) => warnings.push(warning) });
    const [readObject, live] = [memberObjectReader(), []];
    for (const kind of kinds)
      for await (const { items } of client.pages(TYPES[kind], {}))
        live.push(...items.map((item) => readObject(kind, item)));
    expect([byName(reading.objects, canonical), warnings]).toEqual([byName(live, canonical), []]);
  }).finally(() => client.close());
});
