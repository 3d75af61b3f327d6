import type { State } from '../kubernetes/state.js';
import { type Access, ruleAllows } from '../rbac/evaluation.js';
import type { PolicyRule } from '../rbac/policy-rule.js';
import { type Subject, subjectKey } from '../rbac/subject.js';
import { compareText } from '../values/text.js';
import { fleetRbac } from './fleet-rbac.js';
import { type Holding, holdingsOn, teamFinder } from './holdings.js';
import { mayShare, type Place } from './places.js';
import { doubtsAbout } from './question-doubts.js';

export interface Question {
  access: Access;
  /** The resource lives outside namespaces, so a RoleBinding cannot grant it. */
  clusterScoped: boolean;
  /** The API group was not given, but taken from the name of the resource. */
  isGroupGuessed?: boolean;
  /** Absent for every namespace. */
  namespace?: string | undefined;
}

export interface Holder extends Place {
  subject: Subject;
  teams: string[];
  cluster: string;
  role: string;
  via: string;
  expiresAt: string | undefined;
}

export interface Holders {
  holders: Holder[];
  /** For a question without a name: those who hold the permission only on objects of certain names. */
  limited: (Holder & { names: string[] })[];
  /** Signs that the question is not the one that was meant. */
  doubts: string[];
}

export function whoCan(state: State, question: Question, now: number): Holders {
  const { access } = question;
  const teamsOf = teamFinder(state);
  const answer: Holders = { holders: [], limited: [], doubts: [] };
  const granted = new Set<PolicyRule>();
  for (const [cluster, rbac] of fleetRbac(state, now)) {
    const all = holdingsOn(rbac);
    for (const { rules } of all) for (const rule of rules) granted.add(rule);
    const holdings = all.filter((candidate) => reaches(candidate, question));
    for (const holding of holdings) {
      const { namespace, namespaceSelector, rules, roleName: role, source: via, expiresAt: end } = holding;
      const expiresAt = end !== undefined && Number.isFinite(end) ? new Date(end).toISOString() : undefined;
      const holders = holding.subjects.map((subject) => ({
        subject,
        teams: teamsOf(cluster, subject),
        cluster,
        namespace,
        namespaceSelector,
        role,
        via,
        expiresAt,
      }));
      const anyName = access.url === undefined ? { ...access, name: undefined } : access;
      if (rules.some((rule) => ruleAllows(rule, anyName) && ruleAllows(rule, access))) {
        for (const holder of holders) answer.holders.push(holder);
        continue;
      }
      if (access.url !== undefined) continue;
      const listed = access.name === undefined ? rules.flatMap((rule) => rule.resourceNames ?? []) : [access.name];
      const allowed = [...new Set(listed)].filter((name) =>
        rules.some((rule) => ruleAllows(rule, { ...access, name })),
      );
      for (const holder of holders) {
        const names = allowed.filter((name) => isAskedByName({ ...access, name }, holder, holdings));
        if (names.length > 0 && access.name === undefined) answer.limited.push({ ...holder, names });
        else if (names.length > 0) answer.holders.push(holder);
      }
    }
  }
  answer.doubts = doubtsAbout(question, granted);
  const order = ({ cluster, namespace = '', subject, via }: Holder): string =>
    [cluster, namespace, subjectKey(subject), via].join('\n');
  for (const list of [answer.holders, answer.limited])
    list.sort((left, right) => compareText(order(left), order(right)));
  return answer;
}

/**
 * Whether a request can carry the name, without which a rule for that name allows nothing. A plain create has none.
 * An object can also be created by a patch or an update, which do, and which the subject must then be allowed too.
 */
function isAskedByName(access: Access & { resource: string }, holder: Holder, holdings: Holding[]): boolean {
  if (access.verb === 'deletecollection') return false;
  if (access.verb !== 'create' || access.resource.includes('/')) return true;
  return holdings.some(
    ({ subjects, rules, ...place }) =>
      mayShare(place, holder) &&
      subjects.some((subject) => subjectKey(subject) === subjectKey(holder.subject)) &&
      rules.some((rule) => ['patch', 'update'].some((verb) => ruleAllows(rule, { ...access, verb }))),
  );
}

function reaches(place: Place, { access, clusterScoped, namespace: asked }: Question): boolean {
  if (place.namespace === undefined) return true;
  if (access.url !== undefined) return false;
  // The API server treats a request for one namespace as a request inside it.
  if (access.group === '' && access.resource.split('/')[0] === 'namespaces')
    return access.name !== undefined && mayShare(place, { namespace: access.name });
  return !clusterScoped && mayShare(place, { namespace: asked });
}
