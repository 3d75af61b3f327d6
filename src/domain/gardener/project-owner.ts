import { LAST_APPLIED } from '../kubernetes/object.js';
import { subjectKey, subjectSchema, user } from '../rbac/subject.js';
import type { Report } from '../values/fault.js';
import { dig, equivalent, isAbsent, isObject, type JsonObject, parseOrUndefined } from '../values/json.js';
import { ignoreFaults, readerOf } from '../values/shape.js';
import { quote } from '../values/text.js';

const readSubject = readerOf(subjectSchema);
const keyOf = (subject: unknown): string => subjectKey(readSubject(subject, ignoreFaults));

function holdsOwnerRole(member: unknown): member is JsonObject {
  const roles = dig(member, 'roles');
  return dig(member, 'role') === 'owner' || (Array.isArray(roles) && roles.includes('owner'));
}

/** The spec with its owner defaulted, carried over, or given the role, as Gardener has it. */
export function withSettledOwner(
  spec: JsonObject,
  old: JsonObject | undefined,
  creator: string | undefined,
  warn: Report,
): JsonObject {
  const members: unknown[] = Array.isArray(spec.members) ? spec.members : [];
  const holders = members.filter(holdsOwnerRole);
  const stored = dig(old, 'spec', 'owner');

  if (isAbsent(spec.owner)) {
    if (holders.length > 0) return spec;
    if (!old) return creator ? { ...spec, owner: user(creator) } : spec;
    // `kubectl replace` drops what was defaulted. An owner that somebody wrote is being removed, which is refused.
    return isObject(stored) && ownerWasWritten(old) !== true ? { ...spec, owner: stored } : spec;
  }

  const [holder] = holders;
  if (!isObject(spec.owner) || !holder || holders.length > 1 || keyOf(holder) === keyOf(spec.owner)) return spec;
  const isSameOwner = isObject(stored) && keyOf(stored) === keyOf(spec.owner);
  // A stored contradiction is not for an unrelated update to settle.
  if (isSameOwner && equivalent(members, dig(old, 'spec', 'members'))) return spec;
  if (old && isSameOwner && ownerWasWritten(old) === false) {
    const { owner: _defaulted, ...rest } = spec;
    return rest;
  }
  const heir = keyOf(spec.owner);
  warn('spec.owner', `spec.owner decides: the role owner goes from ${quote(keyOf(holder), 34)} to ${quote(heir, 34)}`);
  return {
    ...spec,
    members: members.map((member) =>
      member === holder ? withoutOwnerRole(holder) : keyOf(member) === heir ? withOwnerRole(member) : member,
    ),
  };
}

/** No field manager owns what a webhook filled in. `undefined` if the object keeps no record. */
function ownerWasWritten(old: JsonObject): boolean | undefined {
  const managers = dig(old, 'metadata', 'managedFields');
  if (Array.isArray(managers) && managers.length > 0)
    return managers.some((entry) => dig(entry, 'fieldsV1', 'f:spec', 'f:owner') !== undefined);
  const applied = dig(old, 'metadata', 'annotations', LAST_APPLIED);
  return typeof applied === 'string' ? !isAbsent(dig(parseOrUndefined(applied), 'spec', 'owner')) : undefined;
}

function withoutOwnerRole({ role, roles, ...subject }: JsonObject): JsonObject {
  const [first, ...others] = [role, roles].flat().filter((entry) => entry && entry !== 'owner');
  return { ...subject, ...(first !== undefined && { role: first }), ...(others.length > 0 && { roles: others }) };
}

function withOwnerRole(member: unknown): unknown {
  const roles = dig(member, 'roles') ?? [];
  return isObject(member) && Array.isArray(roles) ? { ...member, roles: [...roles, 'owner'] } : member;
}
