import { isPattern, isReserved, patternReaches, type Reserved, UNKNOWN_NAMESPACE } from '../kubernetes/names.js';
import { aggregatesTo, BUILT_IN_ROLES, USER_FACING_ROLES } from '../rbac/built-in.js';
import { type Access, accessesOf, accessesTo, describeAccesses, ruleAllows } from '../rbac/evaluation.js';
import type { Managed } from '../rbac/managed.js';
import { type PolicyRule, READ_VERBS } from '../rbac/policy-rule.js';
import { type Subject, subjectKey } from '../rbac/subject.js';
import { memoized } from '../values/collections.js';
import { oneStepLower, RISK_BY_ID, RISK_IDS, RISKS, type RiskId, rankOf, type Severity } from './catalogue.js';

/** A risk that one grant has. */
export interface Hit {
  id: RiskId;
  severity: Severity;
  /** The permissions that make it. None for `everyone` and `widens-builtin`, which are about all of a grant's. */
  accesses: Access[];
  evidence: string[];
}

/**
 * A grant in namespaces is `broad` if it has all of them, or one that holds privileged accounts. `kube-system` is
 * broad too, and has aws-auth besides.
 */
type Reach = 'cluster' | 'kube-system' | 'broad' | 'namespaces';

/** Where OpenShift, Rancher and GKE keep their control planes. Unlike reserved ones, patterns do match these. */
const PLATFORM_NAMESPACES = ['openshift', 'openshift-*', 'cattle-*', 'fleet-*', 'gke-*', 'gmp-*'];
/** A pattern such as `*-system` is as broad as the namespaces of this kind that it reaches. */
const PLATFORM_EXAMPLES = ['openshift-kube-apiserver', 'cattle-system', 'gke-managed-system'];

/** `undefined` stands for the whole cluster. A namespace that is not known could be any, so it is broad. */
export function reachOf(namespaces: (string | undefined)[], reserved: Reserved): Reach {
  if (namespaces.includes(undefined)) return 'cluster';
  if (namespaces.includes('kube-system')) return 'kube-system';
  const isBroad = (name = ''): boolean =>
    name === UNKNOWN_NAMESPACE ||
    /^\*+$/.test(name) ||
    (isReserved(name, [...reserved, ...PLATFORM_NAMESPACES]) && name !== 'kube-public') ||
    (isPattern(name) && PLATFORM_EXAMPLES.some((example) => patternReaches(name, example, reserved)));
  return namespaces.some(isBroad) ? 'broad' : 'namespaces';
}

function severityOf(id: RiskId, reach: Reach): Severity {
  const { severity } = RISK_BY_ID[id];
  return reach === 'namespaces' ? oneStepLower(severity) : severity;
}

export function compareRisks(left: Pick<Hit, 'id' | 'severity'>, right: Pick<Hit, 'id' | 'severity'>): number {
  return rankOf(left.severity) - rankOf(right.severity) || RISK_IDS.indexOf(left.id) - RISK_IDS.indexOf(right.id);
}

/** What makes the rules an administrator's: reading, creating and changing every resource, with or without a `*` verb. */
function adminAccesses(rules: PolicyRule[]): Access[] {
  const onEverything = (verbs: string[]): Access[] =>
    verbs
      .map((verb) => ({ verb, group: '*', resource: '*' }))
      .filter((access) => rules.some((rule) => ruleAllows(rule, access)));
  const [reading, creating, changing] = [['get', 'list'], ['create'], ['update', 'patch']].map(onEverything);
  const hasAll = reading?.length && creating?.length && changing?.length;
  return hasAll ? onEverything(['*', 'get', 'list', 'watch', 'create', 'update', 'patch', 'delete']) : [];
}

/** What lets the holder change aws-auth, or delete it and make another. Many a controller may only create ConfigMaps. */
function awsAuthAccesses(rules: PolicyRule[]): Access[] {
  const allowed = (verbs: string[], name?: string): Access[] =>
    verbs
      .map((verb) => ({ verb, group: '', resource: 'configmaps', name }))
      .filter((access) => rules.some((rule) => ruleAllows(rule, access)));
  const changing = allowed(['update', 'patch'], 'aws-auth');
  const [creating, deleting] = [
    allowed(['create']),
    [...allowed(['delete'], 'aws-auth'), ...allowed(['deletecollection'])],
  ];
  return changing.length === 0 && creating.length > 0 && deleting.length > 0 ? [...deleting, ...creating] : changing;
}

// A fleet has few distinct lists of rules, and very many grants of them.
const risksFoundIn = memoized((_rules: PolicyRule[]): Partial<Record<Reach, Hit[]>> => ({}));

/** The risks that follow from effective rules, worst first. */
export function permissionRisks(rules: PolicyRule[], reach: Reach): Hit[] {
  const known = risksFoundIn(rules);
  known[reach] ??= RISKS.flatMap(({ id, probes = [] }): Hit[] => {
    const inReach = probes.filter(({ clusterWide }) => reach === 'cluster' || !clusterWide);
    const accesses = [
      ...(id === 'admin' ? adminAccesses(rules) : []),
      ...(id === 'aws-auth' && (reach === 'cluster' || reach === 'kube-system') ? awsAuthAccesses(rules) : []),
      ...inReach.flatMap(({ verbs, group, resources }) =>
        resources.flatMap((resource) => verbs.flatMap((verb) => accessesTo(rules, { verb, group, resource }))),
      ),
    ];
    if (accesses.length === 0) return [];
    // In an ordinary namespace only its own ServiceAccounts can be impersonated, and a pod there can use those too.
    const severity = severityOf(id === 'impersonate' && reach === 'namespaces' ? 'run-workloads' : id, reach);
    return [{ id, severity, accesses, evidence: describeAccesses(accesses) }];
  }).sort(compareRisks);
  return known[reach];
}

const EVERYONE = new Set([
  'Group system:authenticated',
  'Group system:unauthenticated',
  'Group system:serviceaccounts',
  'User system:anonymous',
]);

export function isEveryone(subject: Subject): boolean {
  return EVERYONE.has(subjectKey(subject));
}

const PUBLIC_URLS = /^\/(api|apis|openapi|openid|version|healthz|livez|readyz|\.well-known)(\/|$)/;
const SELF_REVIEWS = /^selfsubject(access|rules)?reviews$/;

/** Whether the rules allow only discovery, health checks, public keys, and asking about oneself. */
export function isPublic(rules: PolicyRule[]): boolean {
  return rules.every((rule) =>
    [...accessesOf(rule)].every((access) =>
      access.url === undefined
        ? SELF_REVIEWS.test(access.resource) ||
          (access.resource === 'clustertrustbundles' && READ_VERBS.includes(access.verb))
        : access.verb === 'get' && PUBLIC_URLS.test(access.url),
    ),
  );
}

/** What a grant consists of, as far as its risks go. */
interface Judged {
  subjects: Subject[];
  role: Managed | undefined;
  rules: PolicyRule[];
  isRoleUnknown?: boolean | undefined;
}

/** It is as severe as the worst risk of what it gives, and low if that has none. An unknown role may give anything. */
export function everyoneRisk({ subjects, rules, isRoleUnknown }: Judged, reach: Reach): Hit[] {
  const evidence = subjects.filter(isEveryone).map(subjectKey);
  if (evidence.length === 0 || (!isRoleUnknown && isPublic(rules))) return [];
  const severity = isRoleUnknown
    ? severityOf('everyone', reach)
    : (permissionRisks(rules, reach)[0]?.severity ?? 'low');
  return [{ id: 'everyone', severity, accesses: [], evidence }];
}

/** The built-in roles that collect this ClusterRole. Those of Kubernetes itself are meant to collect each other. */
export function widenedBy(role: Managed | undefined): string[] {
  if (role?.kind !== 'ClusterRole') return [];
  const { name, labels } = role.metadata;
  const asShipped = BUILT_IN_ROLES.find(({ metadata }) => metadata.name === name)?.metadata.labels;
  return USER_FACING_ROLES.filter(
    (target) => labels?.[aggregatesTo(target)] === 'true' && !asShipped?.[aggregatesTo(target)],
  );
}

/** The risk of a role that built-in roles collect. It is as severe as the role's own rules would be cluster-wide. */
export function wideningRisk(widened: string[], rules: PolicyRule[]): Hit[] {
  if (widened.length === 0 || rules.length === 0) return [];
  const own = RISK_BY_ID['widens-builtin'].severity;
  const added = permissionRisks(rules, 'cluster')[0]?.severity ?? own;
  const severity = rankOf(added) < rankOf(own) ? added : own;
  return [
    { id: 'widens-builtin', severity, accesses: [], evidence: widened.map((role) => `label ${aggregatesTo(role)}`) },
  ];
}

/** Every risk of one grant, worst first. */
export function risksOf(grant: Judged, reach: Reach): Hit[] {
  const { subjects, role, rules } = grant;
  const held = subjects.length > 0 ? permissionRisks(rules, reach) : [];
  return [...held, ...everyoneRisk(grant, reach), ...wideningRisk(widenedBy(role), rules)].sort(compareRisks);
}

/** Whether a risk follows from `admin`. An administrator has nearly every risk, and naming each would bury the others. */
export function isImplied({ id }: Pick<Hit, 'id'>, among: readonly Pick<Hit, 'id'>[]): boolean {
  return !['admin', 'everyone', 'widens-builtin'].includes(id) && among.some((other) => other.id === 'admin');
}
