import { expect, it } from 'vitest';
import { stateOf } from '../../src/domain/check/apply.js';
import { testApp } from '../support/app.js';
import * as o from '../support/objects.js';

const account = (name, metadata) => ({
  apiVersion: 'v1',
  kind: 'ServiceAccount',
  metadata: { name, namespace: 'acme', ...metadata },
});
const state = stateOf([
  o.team('blue', 'g', o.SUPPORT_GROUP),
  o.team('green'),
  ...['blue', 'green', 'gone'].map((team) => o.cluster(team, o.ownedBy(team).labels)),
  o.cluster('unowned'),
  {
    apiVersion: 'greenhouse.sap/v1alpha1',
    kind: 'PluginPolicy',
    metadata: { name: 'blue', namespace: 'acme', ...o.ownedBy('blue') },
  },
  account('blue-sa', o.ownedBy('blue')),
  account('plain'),
]);

async function ask(
  { user = 'someone', groups = ['support-group:blue'], version = 'v1', key = 'groups', ...attributes },
  options = {},
) {
  const apiVersion = `authorization.k8s.io/${version}`;
  const resourceAttributes = {
    group: 'greenhouse.sap',
    resource: 'clusters',
    namespace: 'acme',
    name: 'blue',
    verb: 'update',
    ...attributes,
  };
  const answer = (
    await testApp({ state, ...options }).post('/authorize', {
      apiVersion,
      kind: 'SubjectAccessReview',
      spec: { user, [key]: groups, resourceAttributes },
    })
  ).json();
  expect([answer.apiVersion, answer.status.denied]).toEqual([apiVersion, undefined]);
  return answer.status;
}

it.each([
  ...['get', 'update', 'patch', 'delete'].map((verb) => ({ verb })),
  { version: 'v1beta1', key: 'group' },
  { groups: ['support-group:red', 'support-group:blue'] },
  { resource: 'pluginpolicies' },
  { user: 'system:serviceaccount:acme:blue-sa', groups: [] },
])('allows %j', async (request) => {
  expect((await ask(request)).allowed).toBe(true);
});

it.each([
  ...['create', 'list', 'watch', 'deletecollection', 'escalate', '*'].map((verb) => [
    { verb },
    'ownership grants only',
  ]),
  ...[{ subresource: 'status' }, { name: '' }, { namespace: '' }].map((request) => [
    request,
    'one named, namespaced object',
  ]),
  [{ group: '', resource: 'serviceaccounts', name: 'blue-sa' }, 'only resources in greenhouse.sap'],
  [{ groups: ['blue', 'support-group:'] }, 'user has no support-group claims and is not an authorized ServiceAccount'],
  [{ user: 'system:serviceaccount:other:blue-sa', groups: [] }, 'user has no support-group claims'],
  [{ user: 'system:serviceaccount:acme:plain', groups: [] }, 'user has no support-group claims'],
  [{ user: 'system:serviceaccount:acme:nobody', groups: [] }, 'ServiceAccount nobody not found'],
  [{ name: 'unowned' }, 'resource has no owned-by label'],
  [{ name: 'missing' }, 'not found'],
  [{ name: 'green', groups: ['support-group:green'] }, 'team green is not a support-group'],
  [{ name: 'gone', groups: ['support-group:gone'] }, 'team gone is not a support-group'],
  [{ groups: ['support-group:blue2'] }, 'support-group does not match resource owner'],
])('has no opinion on %j', async (request, reason) => {
  expect(await ask(request)).toEqual({ allowed: false, reason: expect.stringContaining(reason) });
});

it("can demand the organization's group of users, and not of ServiceAccounts", async () => {
  const strict = { requireOrganizationGroup: true };
  expect(await ask({ groups: ['support-group:blue', 'organization:other'] }, strict)).toEqual({
    allowed: false,
    reason: 'user is not in the group organization:acme',
  });
  expect((await ask({ groups: ['support-group:blue', 'organization:acme'] }, strict)).allowed).toBe(true);
  expect((await ask({ user: 'system:serviceaccount:acme:blue-sa', groups: [] }, strict)).allowed).toBe(true);
});

it('allows nothing when a look-up fails', async () => {
  expect(await ask({}, { lookup: () => Promise.reject(new Error('stale')) })).toMatchObject({
    allowed: false,
    evaluationError: 'stale',
  });
});
