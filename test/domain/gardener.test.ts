import { describe, expect, it } from 'vitest';
import { mutate } from '../../src/domain/admission/admit.js';
import { ownerOf } from '../../src/domain/gardener/project.js';
import { inspectProject } from '../../src/domain/gardener/project-rules.js';
import { changeOf, refused, verdictOf } from '../support/admission.js';
import * as o from '../support/objects.js';

// Gardener's verdicts are those of its validation, defaulting and mutator at gardener/gardener b312835.

const user = (name) => o.member(name);
const account = (name, namespace, apiGroup?) => ({ kind: 'ServiceAccount', name, namespace, apiGroup, role: 'admin' });
const admitted = (object, old?) => mutate(changeOf(object, old), { caller: { name: 'creator', groups: [] } }).object;
const accepts = (object, old?) => refused(admitted(object, old), old).length === 0;
const withMembers = (...members) => o.project('p', members, { owner: user('first') });

it.each([
  ['a dot in the name', o.project('shop.eu', []), true],
  ['the namespace garden', o.project('p', [], { namespace: 'garden' }), true],
  ['a reserved namespace', o.project('p', [], { namespace: 'gardener-system-public' }), false],
  ['a namespace without the prefix', o.project('p', [], { namespace: 'shop' }), false],
  ['a namespace that is no name', o.project('p', [], { namespace: 'garden-a%b' }), false],
  ['a ServiceAccount as a User', withMembers(user('system:serviceaccount:ns:bot')), true],
  ['that with a part missing', withMembers(user('system:serviceaccount:bot')), false],
  ['a member twice', withMembers(user('a'), user('a')), false],
  [
    'a ServiceAccount in both spellings',
    withMembers(user('system:serviceaccount:ns:bot'), account('bot', 'ns')),
    false,
  ],
  ['a User and a Group of one name', withMembers(user('a'), o.member('a', 'admin', [], 'Group')), true],
  ['a role twice in roles', withMembers(o.member('a', undefined, ['admin', 'admin'])), false],
  ['role again in roles', withMembers(o.member('a', 'admin', ['admin', 'admin'])), true],
  ['an unknown role', withMembers(o.member('a', 'editor')), false],
  ['an extension role', withMembers(o.member('a', 'extension:editor')), true],
  ['one of 21 characters', withMembers(o.member('a', `extension:${'x'.repeat(21)}`)), false],
  ['one with a slash', withMembers(o.member('a', 'extension:a/b')), false],
  ['two owners', withMembers(o.member('first', 'owner'), o.member('b', 'owner')), false],
  ['no name', withMembers(user('')), false],
  ['an unknown kind', withMembers({ kind: 'Robot', name: 'a' }), false],
  ['a ServiceAccount with an apiGroup', withMembers(account('bot', 'ns', 'apps/v1')), false],
  ['one with a bad name', withMembers(account('bot-', 'ns')), false],
  ['one with no namespace', withMembers(account('bot')), false],
  ['one with a bad namespace', withMembers(account('bot', 'a%b')), false],
  ['a User in another apiGroup', withMembers({ ...user('a'), apiGroup: 'example.com' }), false],
  ['a User with a namespace', withMembers({ ...user('a'), namespace: 'garden' }), false],
  ['a Group with a namespace', withMembers({ kind: 'Group', name: 'a', namespace: 'garden' }), false],
  ['an owner with a namespace', o.project('p', [], { owner: { ...user('a'), namespace: 'garden' } }), false],
])('agrees with Gardener on %s', (_name, project, isValid) => {
  expect(accepts(project)).toBe(isValid);
});

it('a Project that was stored with such a subject stays valid', () => {
  expect(inspectProject(withMembers({ ...user('a'), namespace: 'garden' })).fault).toBeUndefined();
});

it('names with dots get namespaces of their own', () => {
  const namespaces = ['a.b', 'a-b'].map((name) => admitted(o.project(name, [])).spec.namespace);
  expect(namespaces).toEqual(['garden-a-b-2e733', 'garden-a-b']);
});

describe('the owner', () => {
  const members = [o.member('a', 'admin', ['owner']), o.member('b', 'admin')];
  const owned = admitted(o.project('p', members, { owner: user('a') }));
  const rolesIn = ({ spec }) => spec.members.map(({ role, roles = [] }) => [role, ...roles].join());
  const managedBy = (fields) => ({ managedFields: [{ manager: 'kubectl', fieldsV1: { 'f:spec': fields } }] });

  it('is the creator, only on creation and only if none is named', () => {
    expect(ownerOf(admitted(o.project('p', []))).name).toBe('creator');
    expect(ownerOf(admitted(o.project('p', members))).name).toBe('a');
    expect(ownerOf(admitted(o.project('p', []), o.project('p', [])))).toBeUndefined();
  });

  it('follows spec.owner, under the guard, however often that manifest is applied', () => {
    const manifest = { ...owned, spec: { ...owned.spec, owner: user('b') } };
    const moved = admitted(manifest, owned);
    expect(rolesIn(moved)).toEqual(['admin', 'admin,owner']);
    expect(verdictOf(moved, owned)).toMatchObject({ faults: { kept: [] }, gates: [{ rule: 'guard-project-members' }] });
    expect(admitted(manifest, moved)).toEqual(moved);
    expect(rolesIn(admitted(manifest))).toEqual(rolesIn(moved));
  });

  it('leaves a member who had no other role a viewer', () => {
    const before = admitted(o.project('p', [o.member('a', 'owner')]));
    expect(rolesIn(admitted({ ...before, spec: { ...before.spec, owner: user('b') } }, before))).toEqual(['viewer']);
  });

  it('is not changed by an unrelated update of a stored contradiction', () => {
    const stored = { ...owned, spec: { ...owned.spec, owner: user('b') } };
    const updated = { ...stored, spec: { ...stored.spec, purpose: 'tests' } };
    expect(admitted(updated, stored)).toEqual(updated);
  });

  it('is carried over if it was defaulted, with the namespace, and cannot be removed if it was written', () => {
    const manifest = o.project('p', []);
    const storedWith = (fields) => admitted(o.project('p', [], {}, managedBy(fields)));
    expect(admitted(manifest, storedWith({})).spec).toEqual(storedWith({}).spec);
    expect(accepts(manifest, storedWith({ 'f:owner': {} }))).toBe(false);
    expect(accepts(manifest, admitted(o.project('p', [], { namespace: 'garden-other' })))).toBe(false);
  });

  it('gives way to a member with the role if it was defaulted', () => {
    const stored = admitted(o.project('p', [], {}, managedBy({})));
    expect(ownerOf(admitted({ ...stored, spec: { ...stored.spec, members } }, stored)).name).toBe('a');
  });
});
