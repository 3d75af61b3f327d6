import { isReserved, type Reserved } from '../kubernetes/names.js';
import { aggregatesTo, BUILT_IN_ROLES, USER_FACING_ROLES } from '../rbac/built-in.js';
import { type Access, accessesTo, describeAccesses, ruleAllows } from '../rbac/evaluation.js';
import type { Managed } from '../rbac/managed.js';
import type { PolicyRule } from '../rbac/policy-rule.js';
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

/** A grant in namespaces is `broad` if it has all of them, or a reserved one, which holds the control plane's accounts. */
type Reach = 'cluster' | 'broad' | 'namespaces';

/** `undefined` stands for the whole cluster. */
export function reachOf(namespaces: (string | undefined)[], reserved: Reserved): Reach {
  if (namespaces.includes(undefined)) return 'cluster';
  const isBroad = (name = ''): boolean => /^\*+$/.test(name) || (isReserved(name, reserved) && name !== 'kube-public');
  return namespaces.some(isBroad) ? 'broad' : 'namespaces';
}

function severityOf(id: RiskId, reach: Reach): Severity {
  const { severity } = RISK_BY_ID[id];
  return reach === 'namespaces' ? oneStepLower(severity) : severity;
}

function compareHits(left: Pick<Hit, 'id' | 'severity'>, right: Pick<Hit, 'id' | 'severity'>): number {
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

// A fleet has few distinct lists of rules, and very many grants of them.
const risksFoundIn = memoized((_rules: PolicyRule[]): Partial<Record<Reach, Hit[]>> => ({}));

/** The risks that follow from effective rules, worst first. */
export function permissionRisks(rules: PolicyRule[], reach: Reach): Hit[] {
  const known = risksFoundIn(rules);
  known[reach] ??= RISKS.flatMap(({ id, probes = [] }): Hit[] => {
    const accesses =
      id === 'admin'
        ? adminAccesses(rules)
        : probes
            .filter(({ clusterWide }) => reach === 'cluster' || !clusterWide)
            .flatMap(({ verbs, group, resources }) =>
              resources.flatMap((resource) => verbs.flatMap((verb) => accessesTo(rules, { verb, group, resource }))),
            );
    if (accesses.length === 0) return [];
    return [{ id, severity: severityOf(id, reach), accesses, evidence: describeAccesses(accesses) }];
  }).sort(compareHits);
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

export function everyoneRisk(subjects: Subject[], reach: Reach): Hit[] {
  const evidence = subjects.filter(isEveryone).map(subjectKey);
  return evidence.length > 0
    ? [{ id: 'everyone', severity: severityOf('everyone', reach), accesses: [], evidence }]
    : [];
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
export function risksOf(subjects: Subject[], role: Managed | undefined, rules: PolicyRule[], reach: Reach): Hit[] {
  const held = subjects.length > 0 ? permissionRisks(rules, reach) : [];
  return [...held, ...everyoneRisk(subjects, reach), ...wideningRisk(widenedBy(role), rules)].sort(compareHits);
}

/** Whether a risk follows from `admin`. An administrator has nearly every risk, and naming each would bury the others. */
export function isImplied({ id }: Pick<Hit, 'id'>, among: readonly Pick<Hit, 'id'>[]): boolean {
  return RISK_BY_ID[id].probes !== undefined && among.some((other) => other.id === 'admin');
}
