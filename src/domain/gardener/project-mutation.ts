import type { Mutator } from '../admission/rule.js';
import { RBAC } from '../kubernetes/resource-types.js';
import { dig, isAbsent, isObject } from '../values/json.js';
import { DEFAULT_ROLE, defaultNamespace } from './project.js';
import { withSettledOwner } from './project-owner.js';

const isUnset = (value: unknown): boolean => isAbsent(value) || value === '';

export const defaultProject: Mutator = (object, old, warn, { caller }) => {
  const given = object.spec ?? {};
  if (!isObject(given)) return object;
  const spec = { ...withSettledOwner(given, old, caller?.name || undefined, warn) };
  if (isObject(spec.owner)) spec.owner = withApiGroup(spec.owner);
  if (Array.isArray(spec.members)) spec.members = spec.members.map((member) => withRole(withApiGroup(member)));
  const name = dig(object, 'metadata', 'name');
  const namespace = typeof name === 'string' && name !== '' && defaultNamespace(name);
  // `kubectl replace` drops what was defaulted, which is no request to change it.
  const takesDefault = !old || dig(old, 'spec', 'namespace') === namespace;
  if (namespace && isUnset(spec.namespace) && takesDefault) spec.namespace = namespace;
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
