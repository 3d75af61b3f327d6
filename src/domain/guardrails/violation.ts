import { isPattern, matchesEntry, mayOverlap, UNKNOWN_NAMESPACE } from '../kubernetes/names.js';
import { type KubeObject, qualifiedName } from '../kubernetes/object.js';
import { resourceName } from '../kubernetes/resource-types.js';
import { USER_FACING_ROLES } from '../rbac/built-in.js';
import { commonRule } from '../rbac/diff.js';
import { type Access, accessesOf, describeAccesses, isNameless, ruleCovers } from '../rbac/evaluation.js';
import type { Managed } from '../rbac/managed.js';
import { describePlace } from '../rbac/places.js';
import type { PolicyRule } from '../rbac/policy-rule.js';
import { KNOWN_RESOURCES } from '../rbac/resource-names.js';
import { group, type Subject, subjectKey } from '../rbac/subject.js';
import { RISK_BY_ID, type RiskId } from '../risks/catalogue.js';
import { isEveryone, isPublic, permissionRisks, widenedBy } from '../risks/judge.js';
import { memoized } from '../values/collections.js';
import { clip, listNames, plural, printable } from '../values/text.js';
import { formatDuration } from '../values/time.js';
import type { Guardrail, RequestTerms } from './guardrail.js';

// Whether some access violates a Guardrail. Admission, the controllers and the commands all ask this.

export const GUARDRAIL_VIOLATED = 'GuardrailViolated';

/** The terms of the AccessPolicy under which access is held or offered. */
export interface OnRequest extends RequestTerms {
  /** The groups by which a requester was eligible. An exception for one of them holds for the requester too. */
  groups?: readonly string[] | undefined;
}

/** What one subject can do in one place through one binding. */
export interface SubjectAccess {
  subject: Subject;
  /** A name or a pattern. Absent for the whole cluster. */
  namespace: string | undefined;
  rules: PolicyRule[];
  /** The TeamRole or ClusterRole, if its labels add its rules to some of Kubernetes' own roles. */
  widening?: Widening | undefined;
  onRequest?: OnRequest | undefined;
  isHandMade?: boolean | undefined;
}

export interface Widening {
  role: string;
  builtIn: string[];
}

export function wideningOf(name: string, role: Managed | undefined): Widening | undefined {
  const builtIn = widenedBy(role);
  return builtIn.length > 0 ? { role: name, builtIn } : undefined;
}

/** A role widens a built-in one even if nobody is bound to it. It then stands in for its holders. */
export function holdersOf(subjects: Subject[], widening: Widening | undefined): Subject[] {
  return subjects.length === 0 && widening ? [{ kind: 'ClusterRole', name: widening.role }] : subjects;
}

/** One thing that a Guardrail forbids, and the permissions by which some access has it. */
export interface Forbidden {
  ban: RiskId | 'rules' | 'handMade';
  accesses: Access[];
}

export interface Violation extends SubjectAccess {
  guardrail: Guardrail;
  /** Never empty. */
  forbidden: Forbidden[];
}

/** Of the reaches that decide a risk's severity, only these three decide whether there is a risk. */
type Reach = 'cluster' | 'kube-system' | 'namespaces';

function reachIn(namespace: string | undefined): Reach {
  if (namespace === undefined) return 'cluster';
  return namespace === 'kube-system' ? namespace : 'namespaces';
}

/** A RoleBinding gives these to nobody, whatever its role says. It does give its own Namespace. */
const CLUSTER_SCOPED = new Set(
  KNOWN_RESOURCES.filter(({ namespaced, plural }) => !namespaced && plural !== 'namespaces').map(resourceName),
);

function isPossibleInNamespace(access: Access): boolean {
  if (access.url !== undefined) return false;
  const { verb, group = '', resource } = access;
  const [plural = ''] = resource.split('/');
  if (plural === 'namespaces' && group === '') return !['create', 'list', 'watch', 'deletecollection'].includes(verb);
  // The API server asks for `bind` on a ClusterRole, and for `use`, in the namespace where that happens.
  const isBinding = plural === 'clusterroles' && (verb === 'bind' || verb === '*');
  return isBinding || verb === 'use' || !CLUSTER_SCOPED.has(resourceName({ group, plural }));
}

/** The permissions that `rules` give and `banned` describe. */
function bannedAccesses(banned: readonly PolicyRule[], rules: PolicyRule[], reach: Reach): Access[] {
  return rules.flatMap((rule) => {
    const isGiven = (access: Access): boolean =>
      (reach === 'cluster' || isPossibleInNamespace(access)) &&
      !(rule.resourceNames?.length && access.url === undefined && isNameless(access));
    return banned.flatMap((ban) => [...accessesOf(commonRule(rule, ban) ?? {})].filter(isGiven));
  });
}

function isIncludedInAdmin(id: RiskId, reach: Reach): boolean {
  return RISK_BY_ID[id].probes?.some(({ clusterWide }) => reach === 'cluster' || !clusterWide) ?? false;
}

const adminAccesses = (rules: PolicyRule[], reach: Reach): Access[] | undefined =>
  permissionRisks(rules, reach).find(({ id }) => id === 'admin')?.accesses;

// A fleet has few Guardrails and few distinct lists of rules, and very many grants of them.
const forbiddenFoundIn = memoized((_guardrail: Guardrail) =>
  memoized((_rules: PolicyRule[]): Partial<Record<Reach, Forbidden[]>> => ({})),
);

/** What the Guardrail forbids among effective rules, whoever holds them. */
function forbiddenIn(guardrail: Guardrail, rules: PolicyRule[], reach: Reach): Forbidden[] {
  const known = forbiddenFoundIn(guardrail)(rules);
  known[reach] ??= [
    ...guardrail.risks.map((ban): Forbidden => {
      const own = permissionRisks(rules, reach).find(({ id }) => id === ban)?.accesses;
      return { ban, accesses: own ?? (isIncludedInAdmin(ban, reach) ? (adminAccesses(rules, reach) ?? []) : []) };
    }),
    { ban: 'rules' as const, accesses: bannedAccesses(guardrail.rules, rules, reach) },
  ].filter(({ accesses }) => accesses.length > 0);
  return known[reach];
}

/** False if no grant of these rules to these subjects can violate the Guardrail, anywhere. This is quick. */
export function mayViolate(
  guardrail: Guardrail,
  rules: PolicyRule[],
  subjects: Subject[],
  widening: Widening | undefined,
): boolean {
  return (
    forbiddenIn(guardrail, rules, 'cluster').length > 0 ||
    (widening !== undefined && guardrail.risks.includes('widens-builtin')) ||
    (guardrail.risks.includes('everyone') && subjects.some(isEveryone))
  );
}

/** Whether the Guardrail holds in some part of a place. Unlike a binding's patterns, its own match reserved namespaces. */
function reaches({ namespaces }: Guardrail, namespace: string | undefined): boolean {
  if (!namespaces || namespace === undefined || namespace === UNKNOWN_NAMESPACE) return true;
  return namespaces.some((entry) =>
    isPattern(namespace) ? mayOverlap(entry, namespace, []) : matchesEntry(entry, namespace),
  );
}

/** False if the place is a pattern, and the Guardrail holds in only some of the namespaces that this may match. */
export function isViolatedThroughout({ guardrail: { namespaces }, namespace = '' }: Violation): boolean {
  return !namespaces || !isPattern(namespace) || namespaces.some((entry) => matchesEntry(entry, namespace));
}

export function isAtLeastAsStrict(terms: RequestTerms | undefined, than: RequestTerms | undefined): boolean {
  return !!terms && !!than && terms.maxDuration <= than.maxDuration && terms.approvals >= than.approvals;
}

function isExcepted(
  guardrail: Guardrail,
  { ban }: Forbidden,
  access: SubjectAccess,
  cluster: KubeObject,
  now: number,
): boolean {
  const { subject, namespace, rules, widening, onRequest } = access;
  const keys = [subject, ...(onRequest?.groups ?? []).map(group)].map(subjectKey);
  if (ban === 'widens-builtin') keys.push(`ClusterRole ${widening?.role}`);
  const followsFromAdmin = (): boolean =>
    !['everyone', 'widens-builtin', 'handMade'].includes(ban) && adminAccesses(rules, reachIn(namespace)) !== undefined;
  return guardrail.exceptions.some(
    ({ subject: excepted, risks, clusters, until }) =>
      keys.includes(excepted) &&
      (until === undefined || now < until) &&
      (!clusters || clusters.includes(cluster.metadata.name) || clusters.includes(qualifiedName(cluster.metadata))) &&
      (!risks || risks.includes(ban) || (risks.includes('admin') && followsFromAdmin())),
  );
}

/** How some access on a Cluster violates a Guardrail that holds on that Cluster, if it does. */
export function violationOf(
  guardrail: Guardrail,
  access: SubjectAccess,
  cluster: KubeObject,
  now: number,
): Violation | undefined {
  const { subject, namespace, rules, widening, onRequest, isHandMade } = access;
  if (isAtLeastAsStrict(onRequest, guardrail.allowOnRequest)) return undefined;
  const bansEveryone = guardrail.risks.includes('everyone') && isEveryone(subject) && !isPublic(rules);
  const bansWidening = guardrail.risks.includes('widens-builtin') && widening !== undefined && rules.length > 0;
  const whole = (ban: RiskId): Forbidden => ({ ban, accesses: rules.flatMap((rule) => [...accessesOf(rule)]) });
  const isHeldHere = subject.kind !== 'ClusterRole' && reaches(guardrail, namespace);
  const forbidden = [
    ...(isHeldHere ? forbiddenIn(guardrail, rules, reachIn(namespace)) : []),
    ...(isHeldHere && bansEveryone ? [whole('everyone')] : []),
    // A built-in role is widened in every namespace.
    ...(bansWidening ? [whole('widens-builtin')] : []),
    ...(isHeldHere && isHandMade && guardrail.handMade ? [{ ban: 'handMade' as const, accesses: [] }] : []),
  ].filter((one) => !isExcepted(guardrail, one, access, cluster, now));
  return forbidden.length > 0 ? { ...access, guardrail, forbidden } : undefined;
}

/** Whether the violation has something that the same subject did not have in the same place with `earlier`. */
export function addsTo(violation: Violation, earlier: Pick<SubjectAccess, 'rules' | 'widening'>): boolean {
  // What is added to view reaches edit and admin too, so the first of the three that a role widens says how far it goes.
  const reachOf = ({ widening }: typeof earlier): number =>
    USER_FACING_ROLES.length -
    Math.min(USER_FACING_ROLES.length, ...(widening?.builtIn ?? []).map((role) => USER_FACING_ROLES.indexOf(role)));
  const widensMore = reachOf(violation) > reachOf(earlier);
  return violation.forbidden.some(
    ({ ban, accesses }) =>
      (ban === 'widens-builtin' && widensMore) ||
      accesses.some((access) => !earlier.rules.some((rule) => ruleCovers(rule, access))),
  );
}

/** `admin (every verb on all resources)`, or with `isBrief` only `admin`. What follows from admin is not spelt out. */
export function describeForbidden({ forbidden }: Pick<Violation, 'forbidden'>, { isBrief = false } = {}): string {
  const hasAdmin = forbidden.some(({ ban }) => ban === 'admin');
  const parts = forbidden.map(({ ban, accesses }) => {
    if (ban === 'handMade') return 'a hand-made binding';
    const permissions = clip(describeAccesses(accesses).join('; '), isBrief ? 60 : 200);
    if (ban === 'rules') return permissions;
    return isBrief || (hasAdmin && ban !== 'admin') ? ban : `${ban} (${permissions})`;
  });
  return printable(parts.join(', '));
}

/** `Guardrail production forbids Group dev to hold admin (...) cluster-wide` */
export function describeViolation(violation: Violation): string {
  const { guardrail, subject } = violation;
  const who = printable(clip(subjectKey(subject), 253));
  return `Guardrail ${guardrail.name} forbids ${who} to hold ${describeForbidden(violation)} ${describePlace(violation)}`;
}

/** The first of some violations, and how many others there are. */
export function describeViolations([first, ...others]: Violation[]): string {
  const rest = others.length > 0 ? ` (and ${plural(others.length, 'more violation')})` : '';
  return first ? describeViolation(first) + rest : '';
}

/** What the Guardrail would allow in place of a violation, as a sentence without its end. */
export function describeAllowed(violation: Violation): string {
  const { allowOnRequest, namespaces } = violation.guardrail;
  const terms =
    allowOnRequest &&
    `a maxDuration of at most ${formatDuration(allowOnRequest.maxDuration)} and at least ${plural(allowOnRequest.approvals, 'approval')}`;
  const ways = [
    terms && `the same access on request, under an AccessPolicy with ${terms}`,
    `a grant without ${describeForbidden(violation, { isBrief: true })}`,
    namespaces && `the same role in namespaces other than ${listNames(namespaces)}`,
    "an exception from the hub's administrators",
  ];
  return `It would allow ${ways.filter(Boolean).join('; or ')}`;
}
