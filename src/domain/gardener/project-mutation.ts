import type { Mutator } from '../admission/rule.js';
import { dig, isAbsent, isObject } from '../json.js';
import { RBAC } from '../resource-types.js';
import { DEFAULT_ROLE, defaultNamespace } from './project.js';

const isUnset = (value: unknown): boolean => isAbsent(value) || value === '';

export const defaultProject: Mutator = (object, old) => {
  const given = object.spec ?? {};
  if (!isObject(given)) return object;
  const spec = { ...given };
  if (isObject(spec.owner)) spec.owner = withApiGroup(spec.owner);
  if (Array.isArray(spec.members)) spec.members = spec.members.map((member) => withRole(withApiGroup(member)));
  const name = dig(object, 'metadata', 'name');
  if (!old && isUnset(spec.namespace) && typeof name === 'string' && name !== '') {
    spec.namespace = defaultNamespace(name);
  }
  return Object.keys(spec).length > 0 ? { ...object, spec } : object;
};

function withApiGroup(subject: unknown): unknown {
  if (!isObject(subject) || !isUnset(subject.apiGroup)) return subject;
  return subject.kind === 'User' || subject.kind === 'Group' ? { ...subject, apiGroup: RBAC } : subject;
}

function withRole(member: unknown): unknown {
  if (!isObject(member) || !isUnset(member.role)) return member;
  const hasNoRoles = isAbsent(member.roles) || (Array.isArray(member.roles) && member.roles.length === 0);
  return hasNoRoles ? { ...member, role: DEFAULT_ROLE } : member;
}
