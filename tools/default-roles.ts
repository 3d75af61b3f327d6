// Writes src/domain/rbac/default-roles-data.ts from the pinned kube-apiserver. Run it after changing that version:
// node --import tsx tools/default-roles.ts

import { writeFileSync } from 'node:fs';
import { qualifiedName } from '../src/domain/kubernetes/object.js';
import { BUILT_IN_ROLES } from '../src/domain/rbac/built-in.js';
import type { Managed } from '../src/domain/rbac/managed.js';
import type { PolicyRule } from '../src/domain/rbac/policy-rule.js';
import { ControlPlane } from './control-plane/control-plane.js';
import { runSync } from './control-plane/processes.js';

const TARGET = 'src/domain/rbac/default-roles-data.ts';
const HEAD = `// Made by tools/default-roles.ts. Do not edit.

/** A rule, with commas between the entries of each list. */
export type CompactRule =
  | [verbs: string, nonResourceURLs: string]
  | [verbs: string, apiGroups: string, resources: string, resourceNames?: string];

/** The rules of the roles that kube-apiserver creates, apart from \`BUILT_IN_ROLES\`. A Role has its namespace in front. */
export const DEFAULT_RULES: Record<string, CompactRule[]> =`;

function compact({ verbs, nonResourceURLs, apiGroups, resources, resourceNames }: PolicyRule): string[] {
  return [verbs, nonResourceURLs, apiGroups, resources, resourceNames].flatMap((list) => list?.join() ?? []);
}

const plane = await ControlPlane.start();
try {
  const { cluster } = await plane.addCluster('defaults', { controllers: false, audit: false });
  const { items }: { items: Managed[] } = JSON.parse(await cluster.kubectl(['get', 'clusterroles,roles', '-Aojson']));
  const entries = items
    .filter(({ metadata }) => !BUILT_IN_ROLES.some((role) => role.metadata.name === metadata.name))
    .map(({ metadata, rules = [] }) => [qualifiedName(metadata), rules.map(compact)]);
  writeFileSync(TARGET, `${HEAD} ${JSON.stringify(Object.fromEntries(entries))};\n`);
  runSync('npx', 'biome', 'format', '--write', TARGET);
} finally {
  await plane.stop();
}
