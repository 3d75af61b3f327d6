import * as z from 'zod';
import { keysAreSpeltRight, keysHaveEffect } from '../admission/our-keys.js';
import { type AdmittedKind, type GuardRule, needsCreate, ownerGuard, type WarningRule } from '../admission/rule.js';
import { KEEP_UNKNOWN_FIELDS, objectSchema } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { greenhouseStatusSchema } from '../kubernetes/status.js';
import { equivalent } from '../values/json.js';
import { readerOf } from '../values/shape.js';
import { accountName } from './team.js';

/** On a Cluster that follows an inventory's entry: that entry, as `kind/namespace/name`. */
export const INVENTORY_ENTRY = 'rolegate.dev/inventory-entry';

const schema = objectSchema(
  'A member cluster. It is reached through the Secret of the same name or an inventory entry, and selected by its labels.',
  z
    .object({ accessMode: z.string().optional().describe('How the cluster is reached: direct.') })
    .meta({ description: 'How to reach the cluster. Fields of other controllers are kept.', ...KEEP_UNKNOWN_FIELDS }),
);

export type Cluster = z.infer<typeof schema>;

/** Pointing a Cluster at an inventory entry gives it that entry's labels and server, which is as much as a new Cluster. */
const entryGuard: GuardRule<Cluster> = {
  id: 'guard-cluster-entry',
  onUpdate(cluster, old) {
    const [after, before] = [cluster, old].map(({ metadata }) => metadata?.annotations?.[INVENTORY_ENTRY]);
    const isSet = after !== undefined && after !== before;
    return isSet ? needsCreate(TYPES.Cluster, old, 'handing this Cluster over to an inventory entry') : undefined;
  },
};

const labelsFollowEntry: WarningRule<Cluster> = {
  id: 'cluster-follows-entry',
  check({ metadata }, _context, warn, old) {
    if (metadata?.annotations?.[INVENTORY_ENTRY] === undefined || !old) return;
    if (equivalent(old.metadata?.labels, metadata.labels)) return;
    warn(
      'metadata.labels',
      'this Cluster has the labels of its inventory entry, so an edit here is undone; label the entry',
    );
  },
};

/** What the status of a Cluster under a Guardrail has besides its condition. Greenhouse's CRD prunes both fields. */
export const CLUSTER_VIOLATION_FIELDS = {
  violations: z
    .number()
    .optional()
    .meta({ description: 'How many violations of Guardrails there are.', type: 'integer' }),
  firstViolations: z
    .array(
      z.object({
        guardrail: z.string().describe('The Guardrail.'),
        enforcement: z.string().describe('Audit, Deny or Revoke.'),
        subject: z.string().describe('Who violates it.'),
        bans: z.array(z.string()).describe('The forbidden risks, and rules or handMade.'),
        forbidden: z.string().describe('The same in words, with the permissions.'),
        where: z.string().describe('cluster-wide, or the namespaces.'),
        role: z.string().describe('The role.'),
        via: z.string().describe('The binding or policy.'),
        managed: z.boolean().describe("False for a member's own binding."),
        state: z.string().describe('held, withheld, declared or offered.'),
      }),
    )
    .optional()
    .describe('The first of those violations.'),
};

export const clusterKind: AdmittedKind<Cluster> = {
  type: TYPES.Cluster,
  schema,
  read: readerOf(schema),
  status: greenhouseStatusSchema({
    kubernetesVersion: z.string().optional().describe("The API server's version."),
    ...CLUSTER_VIOLATION_FIELDS,
  }),
  content: [keysAreSpeltRight],
  warnings: [labelsFollowEntry, keysHaveEffect({ canExpire: false })],
  guards: [entryGuard, ownerGuard(TYPES.Cluster)],
};

/** The Secret of a Cluster's name says how it is reached. The types and keys are Greenhouse's. */
export const KUBECONFIG_SECRET = 'greenhouse.sap/kubeconfig';
export const OIDC_SECRET = 'greenhouse.sap/oidc';
export const SERVER_ANNOTATION = 'oidc.greenhouse.sap/api-server-url';
export const TOKEN_AUDIENCE = 'greenhouse';

/**
 * `rolegate onboard` sets this to a new value when it changes a Cluster's Secret. The Cluster's `Ready` message repeats
 * the value, by which `onboard` knows that the new credentials are in use.
 */
export const REVISION_ANNOTATION = 'rolegate.dev/credentials-revision';

/** This sentence is a stored format, since another installation's CRD would prune a status field of ours. */
export function describeRevision(revision: string): string {
  return `Credentials revision ${revision} is in use`;
}

/** The revision in a message that contains the sentence of `describeRevision`. */
export function revisionIn(message: string): string | undefined {
  return /Credentials revision (.+?) is in use/.exec(message)?.[1];
}

/** Whether a Team's ServiceAccount could have this name. The Team may request its tokens, and would control the member. */
export function mayBeTeamAccount(name: string): boolean {
  return name.endsWith(accountName(''));
}

export const TEAM_ACCOUNT_REFUSAL = `a name that ends in "${accountName('')}" could be a Team's ServiceAccount, whose tokens that Team may request; choose another name`;
