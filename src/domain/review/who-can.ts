import { type Access, ruleAllows } from '../rbac/evaluation.js';
import { type Subject, subjectKey } from '../rbac/subject.js';
import type { State } from '../state.js';
import { compareText } from '../text.js';
import { fleetRbac } from './fleet-rbac.js';
import { type Holding, holdingsOn, teamFinder } from './holdings.js';

export interface Question {
  access: Access;
  /** The resource lives outside namespaces, so a RoleBinding cannot grant it. */
  clusterScoped: boolean;
  /** Absent for every namespace. */
  namespace?: string | undefined;
}

export interface Holder {
  subject: Subject;
  teams: string[];
  cluster: string;
  /** Absent for the whole cluster. */
  namespace: string | undefined;
  role: string;
  via: string;
  expiresAt: string | undefined;
}

export interface Holders {
  holders: Holder[];
  /** For a question without a name: those who hold the permission only on objects of certain names. */
  limited: (Holder & { names: string[] })[];
}

export function whoCan(state: State, question: Question, now: number): Holders {
  const { access } = question;
  const teamsOf = teamFinder(state);
  const answer: Holders = { holders: [], limited: [] };
  for (const [cluster, rbac] of fleetRbac(state, now)) {
    for (const holding of holdingsOn(rbac).filter((candidate) => reaches(candidate, question))) {
      const { namespace, rules, roleName: role, source: via, expiresAt: end } = holding;
      const expiresAt = end !== undefined && Number.isFinite(end) ? new Date(end).toISOString() : undefined;
      const holders = holding.subjects.map((subject) => ({
        subject,
        teams: teamsOf(cluster, subject),
        cluster,
        namespace,
        role,
        via,
        expiresAt,
      }));
      if (rules.some((rule) => ruleAllows(rule, access))) for (const holder of holders) answer.holders.push(holder);
      else if (access.url === undefined && access.name === undefined) {
        const names = [
          ...new Set(
            rules.flatMap((rule) => rule.resourceNames?.filter((name) => ruleAllows(rule, { ...access, name })) ?? []),
          ),
        ];
        if (names.length > 0) for (const holder of holders) answer.limited.push({ ...holder, names });
      }
    }
  }
  const order = ({ cluster, namespace = '', subject, via }: Holder): string =>
    [cluster, namespace, subjectKey(subject), via].join('\n');
  for (const list of [answer.holders, answer.limited])
    list.sort((left, right) => compareText(order(left), order(right)));
  return answer;
}

function reaches({ namespace }: Holding, { access, clusterScoped, namespace: asked }: Question): boolean {
  if (namespace === undefined) return true;
  if (access.url !== undefined) return false;
  // The API server treats a request for one namespace as a request inside it.
  if (access.group === '' && access.resource.split('/')[0] === 'namespaces') return access.name === namespace;
  return !clusterScoped && (asked === undefined || asked === namespace);
}
