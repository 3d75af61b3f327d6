import * as z from 'zod';
import type { Mutator } from '../admission/rule.js';
import { shortHash } from '../kubernetes/generated-names.js';
import {
  KEEP_UNKNOWN_FIELDS,
  LAST_APPLIED,
  lastAppliedOf,
  managersOf,
  managesField,
  metadataSchema,
  objectSchema,
} from '../kubernetes/object.js';
import { RBAC } from '../kubernetes/resource-types.js';
import { statusSchema } from '../kubernetes/status.js';
import type { NamespaceClaim } from '../rbac/namespace-claim.js';
import { subjectSchema } from '../rbac/policy-rule.js';
import { type Subject, subjectKey, user } from '../rbac/subject.js';
import type { Report } from '../values/fault.js';
import { dig, equivalent, isAbsent, isObject, type JsonObject } from '../values/json.js';
import { ignoreFaults, readerOf } from '../values/shape.js';
import { quote } from '../values/text.js';

export const STANDARD_ROLES = ['owner', 'admin', 'viewer', 'uam', 'serviceaccountmanager'];
export const EXTENSION_PREFIX = 'extension:';
const DEFAULT_ROLE = 'viewer';

const memberSchema = subjectSchema.extend({
  role: z
    .string()
    .optional()
    .describe(`One of ${STANDARD_ROLES.join(', ')} or extension:<name>. Default: viewer.`),
  roles: z.array(z.string()).optional().describe('Further roles.'),
});

export const projectSchema = objectSchema(
  'A namespace on the hub, with members who hold roles in it.',
  z
    .object({
      owner: subjectSchema
        .optional()
        .describe('The owner. Default: the member with the role owner, or else the creator.'),
      members: z.array(memberSchema).optional().describe('Users, groups and ServiceAccounts with their roles.'),
      namespace: z.string().optional().describe('garden or garden-*. Default: garden-<name>. Cannot change.'),
      description: z.string().optional().describe('What the project is.'),
      purpose: z.string().optional().describe('What the project is for.'),
    })
    .meta({ description: 'Who is in the project. Fields of other controllers are kept.', ...KEEP_UNKNOWN_FIELDS }),
);

export const projectStatusSchema = statusSchema({ phase: z.string().optional().describe('Ready or Failed.') });

export type Project = z.infer<typeof projectSchema>;
type ProjectMember = z.infer<typeof memberSchema>;

/** A Project's name may have dots, and a namespace's may not. The hash keeps `a.b` apart from `a-b`. */
function defaultNamespace(projectName: string): string {
  if (!projectName.includes('.')) return `garden-${projectName}`;
  return `garden-${projectName.replaceAll('.', '-')}-${shortHash(projectName, 5)}`;
}

export function projectClaim({ metadata: { name = '' } = {}, spec }: Project): NamespaceClaim {
  const labels = { 'gardener.cloud/role': 'project', 'project.gardener.cloud/name': name };
  return { kind: 'Project', name, namespace: spec?.namespace || defaultNamespace(name), labels };
}

/** The union of `role` and `roles`. A stored member with neither is read as if mutation had run. */
export function rolesOf({ role, roles = [] }: ProjectMember): string[] {
  if (!role && roles.length === 0) return [DEFAULT_ROLE];
  return [...new Set(role ? [role, ...roles] : roles)];
}

export function holdsOwner({ role, roles }: ProjectMember): boolean {
  return role === 'owner' || (roles?.includes('owner') ?? false);
}

export function ownerOf({ spec }: Project): Subject | undefined {
  return spec?.members?.find(holdsOwner) ?? spec?.owner;
}

const readMetadata = readerOf(metadataSchema);
const readSubject = readerOf(subjectSchema);
const keyOf = (subject: unknown): string => subjectKey(readSubject(subject, ignoreFaults));

function holdsOwnerRole(member: unknown): member is JsonObject {
  const roles = dig(member, 'roles');
  return dig(member, 'role') === 'owner' || (Array.isArray(roles) && roles.includes('owner'));
}

/** Settles who owns a Project, as Gardener does: it defaults `spec.owner`, keeps a stored one, or moves the role. */
function withSettledOwner(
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
  // If the stored object named two owners already, an update that touches neither leaves them as they are.
  if (isSameOwner && equivalent(members, dig(old, 'spec', 'members'))) return spec;
  if (old && isSameOwner && ownerWasWritten(old) === false) {
    const { owner: _defaulted, ...rest } = spec;
    return rest;
  }
  const newOwner = keyOf(spec.owner);
  warn(
    'spec.owner',
    `spec.owner decides: the role owner goes from ${quote(keyOf(holder), 34)} to ${quote(newOwner, 34)}`,
  );
  return {
    ...spec,
    members: members.map((member) =>
      member === holder ? withoutOwnerRole(holder) : keyOf(member) === newOwner ? withOwnerRole(member) : member,
    ),
  };
}

/**
 * Whether a user wrote `spec.owner`, and not the webhook: no field manager owns what a webhook filled in. It is
 * `undefined` if the object has neither managed fields nor a last applied configuration.
 */
function ownerWasWritten(old: JsonObject): boolean | undefined {
  const metadata = readMetadata(old.metadata, ignoreFaults);
  const managers = managersOf(metadata);
  if (managers.length > 0) return managers.some((entry) => managesField(entry, 'spec', 'owner'));
  if (metadata.annotations?.[LAST_APPLIED] === undefined) return undefined;
  return !isAbsent(dig(lastAppliedOf(metadata), 'spec', 'owner'));
}

function withoutOwnerRole({ role, roles, ...subject }: JsonObject): JsonObject {
  const [first, ...others] = [role, roles].flat().filter((entry) => entry && entry !== 'owner');
  return { ...subject, ...(first !== undefined && { role: first }), ...(others.length > 0 && { roles: others }) };
}

function withOwnerRole(member: unknown): unknown {
  const roles = dig(member, 'roles') ?? [];
  return isObject(member) && Array.isArray(roles) ? { ...member, roles: [...roles, 'owner'] } : member;
}

const isUnset = (value: unknown): boolean => isAbsent(value) || value === '';

/** Fills in the owner, the subjects' API groups, the members' roles and the namespace. */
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
