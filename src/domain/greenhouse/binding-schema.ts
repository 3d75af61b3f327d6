import * as z from 'zod';
import { conditionSchema, statusConditionsSchema } from '../kubernetes/condition.js';
import { labelSelectorSchema } from '../kubernetes/label-selector.js';
import { objectSchema } from '../kubernetes/object.js';
import { STANDARD_STATUS } from '../kubernetes/status.js';

const DESCRIPTION = 'Grants a TeamRole to Teams and users, on some Clusters and optionally only in some namespaces.';

const roleRef = z
  .string()
  .optional()
  .describe('The TeamRole to grant, in the same namespace. Required; cannot change.');
const clusterName = z.string().optional().describe('Selects the one Cluster with this name.');
const labelSelector = labelSelectorSchema.optional().describe('Selects the Clusters with these labels.');
export const clusterSelectorSchema = z.object({ clusterName, labelSelector }).optional();
const inBothVersions = {
  teamRefs: z.array(z.string()).optional().describe('The Teams whose identity provider groups get the role.'),
  usernames: z.array(z.string()).optional().describe('Single users who get the role.'),
  namespaces: z
    .array(z.string())
    .optional()
    .describe(
      'Limits the grant to these namespaces, or patterns such as shop-*. With none it is cluster-wide. That choice cannot change.',
    ),
  createNamespaces: z
    .boolean()
    .optional()
    .describe('Creates listed namespaces that are missing, but none for a pattern. None is ever deleted.'),
};

export const bindingSchema = objectSchema(
  DESCRIPTION,
  z
    .object({
      teamRoleRef: roleRef,
      teamRef: z.string().optional().describe('Deprecated: use teamRefs. It is appended to teamRefs and removed.'),
      clusterSelector: clusterSelectorSchema.describe(
        'Where to grant the role: exactly one of clusterName and labelSelector.',
      ),
      ...inBothVersions,
    })
    .describe('Who gets which role, and where.'),
);

export const legacyBindingSchema = objectSchema(
  `${DESCRIPTION} Deprecated: use v1alpha2.`,
  z
    .object({
      roleRef,
      teamRoleRef: z.string().optional().describe('Another spelling of roleRef.'),
      teamRef: z.string().optional().describe('The Team that gets the role. Cannot change through this version.'),
      clusterName,
      clusterSelector: labelSelector,
      ...inBothVersions,
    })
    .describe('Who gets which role, and where: give exactly one of clusterName and clusterSelector.'),
);

export const bindingStatusSchema = z
  .object({
    ...STANDARD_STATUS,
    statusConditions: statusConditionsSchema,
    clusters: z
      .array(
        z.object({
          clusterName: z.string().describe('The Cluster.'),
          condition: conditionSchema.optional().describe('RBACReady, for this Cluster alone.'),
        }),
      )
      .optional()
      .meta({
        description: 'Each selected Cluster, and each that still has to be cleaned.',
        'x-kubernetes-list-type': 'map',
        'x-kubernetes-list-map-keys': ['clusterName'],
      }),
  })
  .describe('Whether the RBAC is in place.');
