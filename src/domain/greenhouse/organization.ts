import * as z from 'zod';
import { inspectorOf } from '../admission/content.js';
import { ownerGuard } from '../admission/create-guard.js';
import { keysAreSpeltRight, keysHaveEffect } from '../admission/our-keys.js';
import type { AdmittedKind, WarningRule, WithMetadata } from '../admission/rule.js';
import { isDnsLabel } from '../kubernetes/names.js';
import { KEEP_UNKNOWN_FIELDS, objectSchema } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { greenhouseStatusSchema } from '../kubernetes/status.js';
import { type NamespaceClaim, namespaceIsNotOwned, successorGuard } from '../rbac/namespace-claim.js';
import { acceptanceGuard, acceptanceIsReadable } from '../risks/acceptance.js';
import { readerOf } from '../values/shape.js';
import { ORGANIZATION_LABEL } from './labels.js';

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

export function organizationClaim({ metadata: { name = '', uid } = {} }: WithMetadata): NamespaceClaim {
  return { kind: 'Organization', name, namespace: name, labels: { [ORGANIZATION_LABEL]: name }, uid };
}

const nameIsNoNamespace: WarningRule<WithMetadata> = {
  id: 'organization-name',
  check({ metadata: { name } = {} }, _context, warn) {
    if (name && !isDnsLabel(name))
      warn(
        'metadata.name',
        'no namespace can have this name, so the Organization gets none; use up to 63 characters and no "."',
      );
  },
};

export const organizationKind: AdmittedKind<z.infer<typeof schema>> = {
  type: TYPES.Organization,
  schema,
  read: readerOf(schema),
  status: greenhouseStatusSchema(),
  content: [keysAreSpeltRight, acceptanceIsReadable],
  warnings: [
    namespaceIsNotOwned(organizationClaim, 'metadata.name'),
    nameIsNoNamespace,
    keysHaveEffect({ grants: true }),
  ],
  guards: [successorGuard(organizationClaim), ownerGuard(TYPES.Organization), acceptanceGuard(TYPES.Organization)],
};

export const inspectOrganization = inspectorOf(organizationKind);
