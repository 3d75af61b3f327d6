import { z } from 'zod';
import { inspectorOf } from '../admission/content.js';
import { ownerGuard } from '../admission/create-guard.js';
import type { AdmittedKind } from '../admission/rule.js';
import { KEEP_UNKNOWN_FIELDS, objectSchema } from '../object.js';
import { TYPES } from '../resource-types.js';
import { readerOf } from '../shape.js';

const schema = objectSchema(
  'A tenant. Its Teams, TeamRoles, TeamRoleBindings and Clusters live in the namespace of the same name.',
  z
    .object({
      displayName: z.string().optional().describe('The name to show to people.'),
      description: z.string().optional().describe('What the organization does.'),
      mappedOrgAdminIdPGroup: z.string().optional().describe("The identity provider's group of its administrators."),
    })
    .meta({ description: 'Who runs the organization. Fields of other controllers are kept.', ...KEEP_UNKNOWN_FIELDS }),
);

export const organizationKind: AdmittedKind<z.infer<typeof schema>> = {
  type: TYPES.Organization,
  schema,
  read: readerOf(schema),
  guards: [ownerGuard(TYPES.Organization)],
};

export const inspectOrganization = inspectorOf(organizationKind);
