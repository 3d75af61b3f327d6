import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, vi } from 'vitest';
import { asSarif } from '../../src/cli/findings.js';
import { risksSarif } from '../../src/cli/review/risks-sarif.js';
import { folderWith, rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';

const base = [o.organization('acme'), o.team('blue'), o.cluster('one')];
const secrets = o.teamRole('secrets', { rules: [{ apiGroups: [''], resources: ['secrets'], verbs: ['get'] }] });
const bindings = [
  o.binding('wide', { teamRoleRef: 'secrets', usernames: ['kim'] }),
  o.binding('narrow', { teamRoleRef: 'secrets', namespaces: ['shop'] }),
  o.binding(
    'root',
    { teamRoleRef: 'cluster-admin' },
    { annotations: { 'rolegate.dev/accepted-risks': 'admin: ours' } },
  ),
];
const runOf = async (args, cwd) => JSON.parse((await rolegate([...args, '-o', 'sarif'], { cwd })).stdout).runs[0];
const risksOf = (objects) => runOf(['risks', '--from', '.'], folderWith({ 'all.yaml': objects }));
const through = (name, { results }) =>
  results.filter(({ locations }) => locations[0].logicalLocations[0].fullyQualifiedName.endsWith(`/${name}`));
const fingerprintOf = ({ partialFingerprints }) => partialFingerprints.primaryLocationLineHash;
const uriOf = ({ locations }) => locations[0].physicalLocation.artifactLocation.uri;
const run = await risksOf([...bindings, secrets, ...base]);

it("a result's rule has the result's severity, and the risk's own id where that is the usual one", () => {
  const rated = ({ ruleId, level, properties }) => {
    const rule = run.tool.driver.rules.find(({ id }) => id === ruleId);
    return [ruleId, properties.risk, level, rule.properties['security-severity']];
  };
  expect([through('wide', run)[0], through('narrow', run)[0]].map(rated)).toEqual([
    ['read-secrets', 'read-secrets', 'error', '8.0'],
    ['read-secrets/medium', 'read-secrets', 'warning', '5.5'],
  ]);
  expect(through('wide', run)[0].locations[0].physicalLocation).toEqual({
    artifactLocation: { uri: 'all.yaml' },
    region: { startLine: 4 },
  });
});

it('an accepted risk is counted, and is no result', () => {
  expect(through('root', run)).toEqual([]);
  expect(JSON.stringify(run.invocations)).toContain('left out 1 accepted risk');
});

it('each subject has a fingerprint of its own, which lasts when lines move and clusters are added', async () => {
  const later = await risksOf([...base, o.cluster('two'), secrets, ...bindings.toReversed()]);
  expect(new Set(through('wide', run).map(fingerprintOf)).size).toBe(2);
  expect(through('wide', later).map(fingerprintOf)).toEqual(through('wide', run).map(fingerprintOf));
});

it('access without a manifest has a file all the same', () => {
  const finding = { id: 'admin', severity: 'critical', who: 'User kim', via: 'ClusterRoleBinding a:b', role: 'r' };
  const live = { ...finding, where: 'cluster-wide', tenure: 'standing', clusters: ['acme/one'], evidence: [] };
  const [{ results }] = risksSarif([live, live], () => undefined, []).runs;
  expect(results.map(uriOf)).toEqual(Array(2).fill('live/ClusterRoleBinding%20a%3Ab'));
  expect(new Set(results.map(fingerprintOf)).size).toBe(2);
});

it('paths start at the top of the repository, and every rule has the texts that GitHub demands', async () => {
  const top = folderWith({ 'access/b.yaml': [o.binding('b', { namespaces: ['No'] })] });
  mkdirSync(join(top, '.git'));
  const cwd = join(top, 'access');
  for (const path of ['./b.yaml', cwd]) {
    const { results, tool } = await runOf(['check', path], cwd);
    expect(results.map(uriOf)).toEqual(['access/b.yaml']);
    expect(Object.keys(tool.driver.rules[0])).toEqual(['id', 'shortDescription', 'fullDescription', 'help']);
  }
  expect((await rolegate(['check', '.', '-o', 'github'], { cwd })).stdout).toContain('::error file=access/b.yaml,');
});

it('past the most results that GitHub takes, the errors are kept and the loss is told', () => {
  const stderr = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  const finding = { file: 'a.yaml', line: 1, kind: '', name: '', field: '', rule: 'r', message: 'm' };
  const findings = [...Array(25_000).fill({ ...finding, severity: 'warning' }), { ...finding, severity: 'error' }];
  const [{ results, invocations }] = asSarif(findings, true).runs;
  expect([results.length, results[0].level, invocations[0].executionSuccessful]).toEqual([25_000, 'error', false]);
  expect(stderr).toHaveBeenCalledWith(expect.stringContaining('the worst 25,000 of 25,001 results'));
  stderr.mockRestore();
});
