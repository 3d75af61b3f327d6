import { describe, expect, it } from 'vitest';
import { folderWith, rolegate } from '../support/cli.js';
import * as o from '../support/objects.js';

async function ask(rules, question) {
  const cwd = folderWith({
    'a.yaml': [o.team('blue'), o.cluster('prod'), o.teamRole('pod-read', { rules }), o.binding('b')],
  });
  return rolegate(['who-can', ...question.split(' '), '--from', '.'], { cwd });
}

describe('a question that may be mistyped', () => {
  const rules = [
    { apiGroups: [''], resources: ['pods', 'pods/exec', 'pods/log', 'secrets'], verbs: ['get', 'list', 'create'] },
    { apiGroups: ['apps'], resources: ['deployments'], verbs: ['get'] },
    { apiGroups: ['cluster.x-k8s.io'], resources: ['clusters', 'machines'], verbs: ['delete', 'remediate'] },
  ];

  it.each([
    ['exec pods', 'create on pods/exec'],
    ['LIST pods', 'list'],
    ['read secrets', 'get, list, watch'],
    ['remedaite machines.cluster.x-k8s.io', 'remediate'],
    ['get secrts', 'secrets'],
    ['get deployments.app', 'deployments.apps'],
    ['delete clusters', 'clusters.cluster.x-k8s.io'],
    ['delete machine', 'machines.cluster.x-k8s.io'],
    ['delete pods/logs', 'pods/log'],
    ['get pods --cluster prdo', 'prod'],
  ])('%s gets a suggestion, and no Nobody', async (question, meant) => {
    expect(await ask(rules, question)).toMatchObject({
      stderr: expect.stringContaining(`did you mean ${meant}?`),
      stdout: expect.not.stringContaining('Nobody'),
    });
  });

  it.each([
    'delete pods',
    'remediate pods',
    'bind clusterroles',
    'delete clusters.greenhouse.sap',
    'post /healthz',
    'delete secrets/db',
  ])('%s is a sound one', async (question) => {
    expect(await ask(rules, question)).toMatchObject({ stderr: '', stdout: expect.stringMatching(/^Nobody can/) });
  });
});

it('an empty resource name is no wildcard', async () => {
  const { stdout } = await ask([{ ...o.POD_READ, resourceNames: [''] }], 'get pods/web');
  expect(stdout).toMatch(/^Nobody/);
});

it.each([
  [['create'], 'create configmaps/app', false],
  [['create'], 'create configmaps', false],
  [['create', 'patch'], 'create configmaps/app', true],
  [['create', 'update'], 'create configmaps', true],
  [['create'], 'create pods/app/exec', true],
  [['*'], 'deletecollection configmaps/app', false],
])('%j on named objects and "%s": %s', async (verbs, question, isListed) => {
  const { stdout } = await ask(
    [{ apiGroups: [''], resources: ['configmaps', 'pods/exec'], resourceNames: ['app'], verbs }],
    question,
  );
  expect(stdout.includes('idp-blue')).toBe(isListed);
});
