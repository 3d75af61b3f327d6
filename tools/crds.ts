import * as z from 'zod';
import type { AdmittedKind } from '../src/domain/admission/rule.js';
import { ADMITTED_KINDS } from '../src/domain/kinds.js';
import { type ResourceType, resourceName } from '../src/domain/kubernetes/resource-types.js';
import { FINAL_PHASES } from '../src/domain/requests/phase.js';

interface Presentation {
  shortName: string;
  /** Column names and their JSON paths. */
  columns: Record<string, string>;
  legacyColumns?: Record<string, string>;
  /** Only with -o wide. */
  wideColumns?: Record<string, string>;
}

const readiness = (conditions: string): Record<string, string> => ({
  Ready: `${conditions}[?(@.type=="Ready")].status`,
  Reason: `${conditions}[?(@.type=="Ready")].reason`,
});
const READY = readiness('.status.statusConditions.conditions');

const AUTHZ_ROLE = { Description: '.spec.description' };
const AUTHZ_BINDING = {
  Effect: '.spec.effect',
  Claim: '.spec.entitlement.claim',
  Value: '.spec.entitlement.value',
  Role: '.spec.roleMappings[0].roleRef.name',
};

const PRESENTATION: Record<string, Presentation> = {
  TeamRoleBinding: {
    shortName: 'trb',
    columns: { 'Team Role': '.spec.teamRoleRef', Teams: '.spec.teamRefs', ...READY },
    legacyColumns: { 'Team Role': '.spec.roleRef', Team: '.spec.teamRef', ...READY },
  },
  TeamRole: {
    shortName: 'tr',
    columns: {
      Aggregates: '.spec.aggregationRule.clusterRoleSelectors[0].matchLabels',
      ...readiness('.status.conditions'),
    },
  },
  Team: { shortName: 'tm', columns: { 'IdP Group': '.spec.mappedIdPGroup', ...READY } },
  Cluster: { shortName: 'ghcluster', columns: { ...READY, Version: '.status.kubernetesVersion' } },
  Organization: { shortName: 'org', columns: { 'Admin Group': '.spec.mappedOrgAdminIdPGroup', ...READY } },
  Project: { shortName: 'gproject', columns: { Namespace: '.spec.namespace', ...readiness('.status.conditions') } },
  ClusterAuthzRole: { shortName: 'car', columns: AUTHZ_ROLE },
  AuthzRole: { shortName: 'ar', columns: AUTHZ_ROLE },
  ClusterAuthzRoleBinding: { shortName: 'carb', columns: AUTHZ_BINDING },
  AuthzRoleBinding: { shortName: 'arb', columns: AUTHZ_BINDING },
  AccessPolicy: {
    shortName: 'apol',
    columns: {
      'Team Role': '.spec.teamRoleRef',
      Eligible: '.spec.eligibleTeams',
      Approvers: '.spec.approverTeams',
      Approvals: '.spec.approvals',
      'Max Duration': '.spec.maxDuration',
      ...readiness('.status.conditions'),
    },
  },
  AccessRequest: {
    shortName: 'areq',
    columns: {
      Requester: '.spec.requester.name',
      Policy: '.spec.policy',
      Clusters: '.spec.clusters',
      Duration: '.spec.duration',
      Phase: '.status.phase',
      Ready: '.status.conditions[?(@.type=="Ready")].status',
      Expires: '.status.expiresAt',
    },
    wideColumns: { Namespaces: '.spec.namespaces', Reason: '.spec.reason', Message: '.status.message' },
  },
  AccessDecision: {
    shortName: 'adec',
    columns: { Request: '.spec.request', Verdict: '.spec.verdict', Reviewer: '.spec.reviewer.name' },
    wideColumns: { Comment: '.spec.comment' },
  },
  Guardrail: {
    shortName: 'grail',
    columns: {
      Enforcement: '.spec.enforcement',
      Violations: '.status.violations',
      Checked: '.status.conditions[?(@.type=="Checked")].status',
      ...readiness('.status.conditions'),
    },
  },
  AccessLock: {
    shortName: 'alock',
    columns: { Usernames: '.spec.usernames', Until: '.spec.until', Reason: '.spec.reason' },
  },
};

const SPEC_IS_FIXED = { rule: 'self.spec == oldSelf.spec', message: 'this is a record, and its spec never changes' };

const staysOnceSet = (field: string, isSet = 'true'): unknown => ({
  rule:
    `!has(oldSelf.status) || !has(oldSelf.status.${field}) || !(${isSet}) || ` +
    `(has(self.status) && has(self.status.${field}) && self.status.${field} == oldSelf.status.${field})`,
  message: `status.${field} is final`,
});

/** Rules that the API server enforces by itself, so that they hold while the webhook configurations are deleted. */
const RECORD_RULES: Record<string, unknown[]> = {
  AccessRequest: [
    SPEC_IS_FIXED,
    staysOnceSet('phase', `oldSelf.status.phase in ${JSON.stringify(FINAL_PHASES)}`),
    staysOnceSet('startedAt'),
  ],
  AccessDecision: [SPEC_IS_FIXED],
};

function presentationOf(kind: string): Presentation {
  const presentation = PRESENTATION[kind];
  if (!presentation) throw new Error(`${kind} has no entry in PRESENTATION`);
  return presentation;
}

const textColumns = (paths: Record<string, string>): object[] =>
  Object.entries(paths).map(([name, jsonPath]) => ({ name, type: 'string', jsonPath }));

function versionOf({ type, schema, status }: AdmittedKind, isStored: boolean): unknown {
  const { columns, legacyColumns, wideColumns = {} } = presentationOf(type.kind);
  const rules = RECORD_RULES[type.kind];
  const openApi = (part: z.ZodType): unknown => z.toJSONSchema(part, { target: 'openapi-3.0', io: 'input' });
  const properties = {
    apiVersion: { type: 'string' },
    kind: { type: 'string' },
    metadata: { type: 'object' },
    spec: openApi(schema.shape.spec),
    status: status && openApi(status),
  };
  return {
    name: type.version,
    served: true,
    storage: isStored,
    ...(!isStored && {
      deprecated: true,
      deprecationWarning: `${type.kind} ${type.version} is deprecated; "rolegate check --fix" migrates manifests`,
    }),
    subresources: status && { status: {} },
    additionalPrinterColumns: [
      ...textColumns((!isStored && legacyColumns) || columns),
      ...textColumns(wideColumns).map((column) => ({ ...column, priority: 1 })),
      { name: 'Age', type: 'date', jsonPath: '.metadata.creationTimestamp' },
    ],
    schema: {
      openAPIV3Schema: {
        type: 'object',
        description: schema.description,
        properties,
        ...(rules && { required: ['spec'], 'x-kubernetes-validations': rules }),
      },
    },
  };
}

/** The chart adds the conversion webhook, whose address only it knows. */
export function crdOf(type: ResourceType): unknown {
  const { group, kind, plural, namespaced } = type;
  const versions = ADMITTED_KINDS.filter((admitted) => admitted.type.kind === kind);
  return {
    apiVersion: 'apiextensions.k8s.io/v1',
    kind: 'CustomResourceDefinition',
    metadata: { name: resourceName(type) },
    spec: {
      group,
      scope: namespaced ? 'Namespaced' : 'Cluster',
      names: {
        kind,
        listKind: `${kind}List`,
        plural,
        singular: kind.toLowerCase(),
        shortNames: [presentationOf(kind).shortName],
        categories: ['rolegate'],
      },
      versions: versions.map((admitted) => versionOf(admitted, admitted.type.version === type.version)),
    },
  };
}
