import * as z from 'zod';
import { keysAreSpeltRight, keysHaveEffect } from '../admission/our-keys.js';
import { type AdmittedKind, type ContentRule, inspect, typeFaultOf, type WarningRule } from '../admission/rule.js';
import { type ClusterSelector, clusterSelectorSchema, selectsCluster } from '../greenhouse/binding.js';
import { DNS_LABEL_HINT, isDnsLabel, isObjectName, isValidPattern, OBJECT_NAME_HINT } from '../kubernetes/names.js';
import { type KubeObject, objectSchema, type Parsed } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { checkLabelSelector, isEmptySelector } from '../kubernetes/selectors.js';
import type { Derivation, State } from '../kubernetes/state.js';
import { STANDARD_STATUS } from '../kubernetes/status.js';
import { checkPolicyRule, type PolicyRule, policyRuleSchema, subjectSchema } from '../rbac/policy-rule.js';
import { reportTypos, subresourcesOf } from '../rbac/resource-names.js';
import { subjectKey } from '../rbac/subject.js';
import { checkAcceptedSubject } from '../risks/accept-list.js';
import { describeUnknownRisk, isRiskId } from '../risks/acceptance.js';
import { RISK_IDS, type RiskId } from '../risks/catalogue.js';
import { memoized } from '../values/collections.js';
import type { Fault, Report } from '../values/fault.js';
import { readerOf } from '../values/shape.js';
import { isBlank, quote, suggest } from '../values/text.js';
import { checkDuration, notATime, parseDateOrTime, parseDuration } from '../values/time.js';

/** From the mildest to the strictest. */
export const ENFORCEMENTS = ['Audit', 'Deny', 'Revoke'] as const;

const text = z.string().optional();
const names = z.array(z.string()).optional();
const integer = (description: string) => z.number().optional().meta({ description, type: 'integer' });

const exceptionSchema = z.object({
  subject: subjectSchema.optional().describe('Who is excepted. Required.'),
  reason: text.describe('Why. Required.'),
  risks: names.describe(
    'Only from the bans on these risks. admin covers all that its holder can do. Without it, from everything.',
  ),
  clusters: names.describe('Only on these Clusters, each as ORGANIZATION/NAME or NAME.'),
  until: text.describe('When the exception runs out, as a date or an RFC 3339 time.'),
});

const schema = objectSchema(
  "Forbids some access on some Clusters. An organization's administrators cannot lift it.",
  z
    .object({
      enforcement: text.describe(
        'Audit reports, Deny also lets nothing be added, and Revoke also takes away. Required.',
      ),
      organizations: names.describe(
        'The organizations in which it holds, or "*". This or clusterSelector is required.',
      ),
      clusterSelector: clusterSelectorSchema.describe('The Clusters on which it holds: clusterName or labelSelector.'),
      namespaces: names.describe(
        'The namespaces in which it holds, or patterns. A cluster-wide grant reaches them all.',
      ),
      forbid: z
        .object({
          risks: names.describe('Risks, such as admin or read-secrets.'),
          rules: z.array(policyRuleSchema).optional().describe('Every permission that one of these rules describes.'),
          handMade: z.boolean().optional().describe('Bindings of users and groups that "rolegate import" would take.'),
        })
        .optional()
        .describe('What nobody may hold there.'),
      allowOnRequest: z
        .object({
          maxDuration: text.describe('The longest maxDuration that the policy may have, such as 8h. Required.'),
          approvals: integer('The fewest approvals that the policy may need. Required.'),
        })
        .optional()
        .describe('Allows the forbidden access under an AccessPolicy with these terms, or with stricter ones.'),
      exceptions: z.array(exceptionSchema).optional().describe('Who may hold the forbidden access all the same.'),
    })
    .describe('What is forbidden, where, and how strictly.'),
);

const statusSchema = z
  .object({
    ...STANDARD_STATUS,
    violations: integer('How many violations there are. The status of each Cluster has the first of its own.'),
    organizations: z
      .array(
        z.object({
          name: text.describe('The organization.'),
          observedGeneration: STANDARD_STATUS.observedGeneration,
          violations: integer('How many violations its Clusters have.'),
          partlyChecked: names.describe('The first of its Clusters that could not be checked in full.'),
        }),
      )
      .optional()
      .describe('The same for each organization, since several processes may share a fleet.'),
  })
  .describe('Ready means that the Guardrail is valid, and Checked that all of its Clusters were checked in full.');

export type GuardrailObject = z.infer<typeof schema>;
export type GuardrailStatus = z.infer<typeof statusSchema>;
export type StoredGuardrail = Parsed<GuardrailObject, GuardrailStatus>;

function checkList(
  list: string[] | undefined,
  field: string,
  report: Report,
  faultOf: (entry: string) => string | false,
): void {
  if (list?.length === 0) report(field, 'an empty list could mean all or none; list at least one, or remove the field');
  for (const [index, entry] of list?.entries() ?? []) {
    const fault = faultOf(entry);
    if (fault) report(`${field}[${index}]`, fault, entry);
  }
}

const faultOfRisk = (word: string): string | false => !isRiskId(word) && describeUnknownRisk(word);

const enforcementIsKnown: ContentRule<GuardrailObject> = {
  id: 'guardrail-enforcement',
  check({ spec: { enforcement = '' } = {} }, report) {
    if (ENFORCEMENTS.some((known) => known === enforcement)) return;
    const fault = isBlank(enforcement) ? 'a Guardrail needs an enforcement' : `${quote(enforcement)} is no enforcement`;
    report('spec.enforcement', `${fault}; write Audit, Deny or Revoke`);
  },
};

const scopeIsValid: ContentRule<GuardrailObject> = {
  id: 'guardrail-scope',
  check({ spec: { organizations, clusterSelector, namespaces } = {} }, report) {
    if (!organizations && !clusterSelector)
      report('spec', 'say where it holds with organizations or clusterSelector; organizations: ["*"] means everywhere');
    checkList(
      organizations,
      'spec.organizations',
      report,
      (name) => name !== '*' && !isDnsLabel(name) && `${quote(name)} is neither "*" nor a name; ${DNS_LABEL_HINT}`,
    );
    checkList(
      namespaces,
      'spec.namespaces',
      report,
      (name) =>
        !isDnsLabel(name) && !isValidPattern(name) && `${quote(name)} is no namespace or pattern; ${DNS_LABEL_HINT}`,
    );
    if (!clusterSelector) return;
    const { clusterName, labelSelector } = clusterSelector;
    if (labelSelector ? isEmptySelector(labelSelector) || clusterName !== undefined : clusterName === undefined)
      report('spec.clusterSelector', 'give either clusterName or a labelSelector that is not empty');
    if (clusterName !== undefined && !isObjectName(clusterName))
      report('spec.clusterSelector.clusterName', `${quote(clusterName)} is not a Cluster's name; ${OBJECT_NAME_HINT}`);
    if (labelSelector) checkLabelSelector(labelSelector, 'spec.clusterSelector.labelSelector', report);
  },
};

const somethingIsForbidden: ContentRule<GuardrailObject> = {
  id: 'guardrail-forbid',
  check({ spec: { forbid: { risks = [], rules = [], handMade } = {} } = {} }, report) {
    if (risks.length + rules.length === 0 && !handMade)
      report('spec.forbid', 'nothing is forbidden; give risks, rules or handMade: true');
    if (risks.length > 0) checkList(risks, 'spec.forbid.risks', report, faultOfRisk);
    for (const [index, rule] of rules.entries()) checkPolicyRule(rule, `spec.forbid.rules[${index}]`, report);
  },
};

const termsAreComplete: ContentRule<GuardrailObject> = {
  id: 'guardrail-on-request',
  check({ spec: { allowOnRequest } = {} }, report) {
    if (!allowOnRequest) return;
    const { maxDuration = '', approvals = -1 } = allowOnRequest;
    checkDuration(maxDuration, 'spec.allowOnRequest.maxDuration', report);
    if (approvals < 0)
      report('spec.allowOnRequest.approvals', 'say how many approvals a policy must need: 1 or more, or 0 for none');
  },
};

function checkException(exception: z.infer<typeof exceptionSchema>, field: string, report: Report): void {
  const { subject = {}, reason, risks, clusters, until } = exception;
  checkAcceptedSubject(subject, risks, `${field}.`, report);
  if (isBlank(reason)) report(`${field}.reason`, 'an exception needs a reason; say why it is made');
  checkList(risks, `${field}.risks`, report, faultOfRisk);
  checkList(clusters, `${field}.clusters`, report, (cluster) => {
    const parts = cluster.split('/');
    return !(parts.length <= 2 && parts.every(isObjectName)) && `${quote(cluster)} is not the name of one Cluster`;
  });
  if (until !== undefined && Number.isNaN(parseDateOrTime(until))) report(`${field}.until`, notATime(quote(until)));
}

const exceptionsAreValid: ContentRule<GuardrailObject> = {
  id: 'guardrail-exception',
  check({ spec }, report) {
    for (const [index, exception] of spec?.exceptions?.entries() ?? [])
      checkException(exception, `spec.exceptions[${index}]`, report);
  },
};

const rulesHaveTypos: WarningRule<GuardrailObject> = {
  id: 'guardrail-slip',
  check({ spec }, _context, warn) {
    for (const [index, rule] of spec?.forbid?.rules?.entries() ?? [])
      reportTypos(rule, `spec.forbid.rules[${index}]`, warn);
  },
};

const exceptionHasRunOut: WarningRule<GuardrailObject> = {
  id: 'guardrail-exception-run-out',
  check({ spec }, { now }, warn) {
    for (const [index, { subject, until = '' }] of spec?.exceptions?.entries() ?? []) {
      if (parseDateOrTime(until) <= now)
        warn(`spec.exceptions[${index}].until`, `the exception for ${quote(subject?.name ?? '', 60)} has run out`);
    }
  },
};

/** What can be said of a Guardrail without looking at anything else. */
export const bareGuardrailKind: AdmittedKind<GuardrailObject> = {
  type: TYPES.Guardrail,
  schema,
  read: readerOf(schema),
  status: statusSchema,
  content: [
    enforcementIsKnown,
    scopeIsValid,
    somethingIsForbidden,
    termsAreComplete,
    exceptionsAreValid,
    keysAreSpeltRight,
  ],
  ifInvalid: () => 'an invalid Guardrail removes nothing, and holds everywhere if its scope is unreadable',
  warnings: [rulesHaveTypos, exceptionHasRunOut, keysHaveEffect({})],
};

export interface Exception {
  /** As `subjectKey` gives it. */
  subject: string;
  risks: readonly string[] | undefined;
  clusters: readonly string[] | undefined;
  until: number | undefined;
}

/** How long access on request may last at most, in milliseconds, and how many people must approve it. */
export interface RequestTerms {
  maxDuration: number;
  approvals: number;
}

/** A stored Guardrail as it is applied. A part of its scope that is absent does not narrow it. */
export interface Guardrail extends ClusterSelector {
  name: string;
  enforcement: (typeof ENFORCEMENTS)[number];
  organizations: readonly string[] | undefined;
  namespaces: readonly string[] | undefined;
  risks: readonly RiskId[];
  rules: readonly PolicyRule[];
  handMade: boolean;
  allowOnRequest: RequestTerms | undefined;
  exceptions: readonly Exception[];
  fault: Fault | undefined;
}

const SCOPE_FIELD = /^spec($|\.(organizations|clusterSelector|namespaces))/;

/** In RBAC, `pods/*` matches nothing. In a ban it can only be meant as every subresource, and is taken so. */
function withSubresources(rule: PolicyRule): PolicyRule {
  const expand = (resource: string): string[] => {
    const plural = resource.endsWith('/*') ? resource.slice(0, -2) : undefined;
    return plural === undefined ? [resource] : subresourcesOf(plural).map((subresource) => `${plural}/${subresource}`);
  };
  return { ...rule, resources: rule.resources?.flatMap(expand) };
}

function passes(check: (report: Report) => void): boolean {
  let isValid = true;
  check(() => {
    isValid = false;
  });
  return isValid;
}

/**
 * An invalid Guardrail never revokes, and never allows more than was meant: it holds everywhere if its scope is faulty,
 * a misspelt risk is the one that it resembles, and a faulty exception excepts nobody.
 */
export const guardrailOf = memoized((stored: KubeObject): Guardrail => {
  const { object, fault } = inspect(bareGuardrailKind, stored);
  const { enforcement, forbid = {}, allowOnRequest, exceptions = [] } = object.spec ?? {};
  // A value of the wrong type has been dropped, and may have been one that limits an exception.
  const typeFault = typeFaultOf(stored);
  const hasScope = !SCOPE_FIELD.test(typeFault?.field ?? '') && passes((report) => scopeIsValid.check(object, report));
  const { organizations, clusterSelector, namespaces } = (hasScope && object.spec) || {};
  const hasTerms = allowOnRequest && passes((report) => termsAreComplete.check(object, report));
  return {
    name: stored.metadata.name,
    enforcement: enforcement === 'Audit' || (enforcement === 'Revoke' && !fault) ? enforcement : 'Deny',
    organizations: organizations?.includes('*') ? undefined : organizations,
    clusterName: clusterSelector?.clusterName,
    labelSelector: clusterSelector?.labelSelector,
    namespaces,
    risks: RISK_IDS.filter((id) => forbid.risks?.some((word) => word === id || suggest(word, RISK_IDS) === id)),
    rules: forbid.rules?.map(withSubresources) ?? [],
    handMade: forbid.handMade ?? false,
    allowOnRequest: hasTerms
      ? { maxDuration: parseDuration(allowOnRequest.maxDuration ?? ''), approvals: allowOnRequest.approvals ?? 0 }
      : undefined,
    exceptions: exceptions
      .filter((exception) => !typeFault && passes((report) => checkException(exception, '', report)))
      .map(({ subject = {}, risks, clusters, until }) => ({
        subject: subjectKey(subject),
        risks,
        clusters,
        until: until === undefined ? undefined : parseDateOrTime(until),
      })),
    fault,
  };
});

export function coversOrganization({ organizations }: Guardrail, organization: string): boolean {
  return organizations?.includes(organization) ?? true;
}

export function holdsOn(guardrail: Guardrail, cluster: KubeObject): boolean {
  const selectsAll = guardrail.clusterName === undefined && guardrail.labelSelector === undefined;
  return (
    coversOrganization(guardrail, cluster.metadata.namespace ?? '') &&
    (selectsAll || selectsCluster(guardrail, cluster))
  );
}

const NO_GUARDRAILS: readonly Guardrail[] = [];
const readGuardrails: Derivation<StoredGuardrail, readonly Guardrail[]> = (stored) => [...stored].map(guardrailOf);

/** All Guardrails, or those that may hold on some Cluster of one organization. */
export function guardrailsIn(state: State, organization?: string): readonly Guardrail[] {
  const all = state.of(TYPES.Guardrail)?.derived(readGuardrails) ?? NO_GUARDRAILS;
  return organization === undefined ? all : all.filter((guardrail) => coversOrganization(guardrail, organization));
}

const byClusterAmong = memoized((guardrails: readonly Guardrail[]) =>
  memoized((cluster: KubeObject): readonly Guardrail[] => guardrails.filter((one) => holdsOn(one, cluster))),
);

/** `guardrailsOn` for many Clusters. A Cluster is matched again only after it or a Guardrail has changed. */
export function guardrailsByCluster(state: State): (cluster: KubeObject) => readonly Guardrail[] {
  return byClusterAmong(guardrailsIn(state));
}

export function guardrailsOn(state: State, cluster: KubeObject): readonly Guardrail[] {
  return guardrailsByCluster(state)(cluster);
}

export function bansPermissions({ risks, rules }: Guardrail): boolean {
  return risks.length + rules.length > 0;
}

/** Whether the Guardrail lets no violation be added. */
export function isEnforced({ enforcement }: Guardrail): boolean {
  return enforcement !== 'Audit';
}
