import * as z from 'zod';
import { shortHash } from '../kubernetes/names.js';
import { KEEP_UNKNOWN_FIELDS, objectSchema } from '../kubernetes/object.js';
import { statusSchema } from '../kubernetes/status.js';
import type { NamespaceClaim } from '../rbac/namespace-claim.js';
import { type Subject, subjectSchema } from '../rbac/subject.js';

export const STANDARD_ROLES = ['owner', 'admin', 'viewer', 'uam', 'serviceaccountmanager'];
export const EXTENSION_PREFIX = 'extension:';
export const DEFAULT_ROLE = 'viewer';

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
export type ProjectMember = z.infer<typeof memberSchema>;

/** A Project's name may have dots, and a namespace's may not. The hash keeps `a.b` apart from `a-b`. */
export function defaultNamespace(projectName: string): string {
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
