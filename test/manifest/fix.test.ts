import { expect, it } from 'vitest';
import { migrateText } from '../../src/files/fix.js';
import * as o from '../support/objects.js';

const head = (version) => `apiVersion: greenhouse.sap/${version}\nkind: TeamRoleBinding\nmetadata:\n  name: b\nspec:\n`;
const untouched = 'kind:   Team   # odd spacing stays\napiVersion: greenhouse.sap/v1alpha1\n';

it.each([
  [
    `# top\n${untouched}---\n# about\n${head('v1alpha1')}  # who\n  teamRef: blue # the team\n  roleRef: "pod-read"\n  clusterName: prod # where\n  namespaces:\n  - "on"\n---\n${untouched}`,
    `# top\n${untouched}---\n# about\n${head('v1alpha2')}  # who\n  teamRefs:\n  - blue # the team\n  teamRoleRef: "pod-read"\n  clusterSelector:\n    clusterName: prod # where\n  namespaces:\n  - "on"\n---\n${untouched}`,
  ],
  [
    `${head('v1alpha1')}  roleRef: r # first\n  teamRoleRef: r\n  clusterSelector:\n    # only these\n    matchLabels: {a: b}\n`,
    `${head('v1alpha2')}  # first\n  teamRoleRef: r\n  clusterSelector:\n    labelSelector:\n      # only these\n      matchLabels: {a: b}\n`,
  ],
  [`${head('v1alpha2')}  teamRefs: [red]\n  teamRef: blue\n`, `${head('v1alpha2')}  teamRefs: [red, blue]\n`],
  [
    `${head('v1alpha2')}  teamRefs:\n    - blue\n  teamRef: blue # again\n`,
    `${head('v1alpha2')}  # again\n  teamRefs:\n    - blue\n`,
  ],
  [
    `${head('v1alpha2')}  teamRef: blue\n  usernames:\n  createNamespaces: yes\n`,
    `${head('v1alpha2')}  teamRefs:\n    - blue\n  usernames:\n  createNamespaces: yes\n`,
  ],
])('%# migrates, keeps comments, and is then left alone', (before, after) => {
  expect(migrateText(before, 'f')).toBe(after);
  expect(migrateText(after, 'f')).toBe(after);
});

it('migrates JSON and Lists', () => {
  const list = (item) => `${JSON.stringify({ kind: 'List', items: [item] }, null, 4)}\n`;
  expect(JSON.parse(migrateText(list(o.legacyBinding('b')), 'f')).items).toEqual([
    o.binding('b', { clusterSelector: { clusterName: 'prod-1' } }),
  ]);
  expect(
    migrateText(
      'kind: List\nitems:\n- {apiVersion: greenhouse.sap/v1alpha2, kind: TeamRoleBinding, spec: {teamRef: a}}\n',
      'f',
    ),
  ).toContain('teamRefs: [a]');
});

it('leaves two different roles for the author to settle', () => {
  const text = `${head('v1alpha1')}  roleRef: a\n  teamRoleRef: b\n`;
  expect(migrateText(text, 'f')).toBe(text);
});

it('refuses where an anchor would carry the change elsewhere', () => {
  expect(() =>
    migrateText(`${head('v1alpha2').replace('spec:', 'spec: &spec')}  teamRef: a\ncopy: *spec\n`, 'f'),
  ).toThrow(/^f:1: cannot migrate/);
});
