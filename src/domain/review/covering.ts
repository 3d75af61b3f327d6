import { type Access, ANYTHING, accessesOf, describeAccesses, ruleCovers } from '../rbac/evaluation.js';
import { subjectKey } from '../rbac/subject.js';
import { append, getOrInsert } from '../values/collections.js';
import type { Holding } from './holdings.js';

// Whether some holdings of a subject allow all that another does. `plan`, `import` and `prune` all ask this.

export type Allowance = Pick<Holding, 'namespace' | 'rules' | 'roleKind' | 'roleName' | 'isRoleUnknown'>;

export const covers = ({ rules }: Allowance, access: Access): boolean => rules.some((rule) => ruleCovers(rule, access));

export const haveSameRole = (left: Allowance, right: Allowance): boolean =>
  left.roleKind === right.roleKind && left.roleName === right.roleName;

/** Makes a function that gives those of a subject's holdings which apply in a namespace, or on the whole cluster. */
export function holdingFinder<T extends Pick<Holding, 'subjects' | 'namespace'>>(
  holdings: readonly T[],
): (subject: string, namespace: string | undefined) => T[] {
  const bySubject = new Map<string, Map<string | undefined, T[]>>();
  for (const holding of holdings) {
    for (const subject of holding.subjects) {
      const byNamespace = getOrInsert(bySubject, subjectKey(subject), () => new Map());
      append(byNamespace, holding.namespace, holding);
    }
  }
  return (subject, namespace) => {
    const byNamespace = bySubject.get(subject);
    const everywhere = byNamespace?.get(undefined) ?? [];
    return namespace === undefined ? everywhere : everywhere.concat(byNamespace?.get(namespace) ?? []);
  };
}

/** What `given` allows and none of `held` does. Each of `held` must apply wherever `given` does. */
export function accessesBeyond(given: Allowance, held: readonly Allowance[]): Access[] {
  if (held.some(({ rules }) => rules === given.rules)) return [];
  const isBeyond = (access: Access): boolean =>
    // A RoleBinding grants no URLs.
    (access.url === undefined || given.namespace === undefined) && !held.some((other) => covers(other, access));
  return given.rules.flatMap((rule) => [...accessesOf(rule)].filter(isBeyond));
}

/** `accessesBeyond` in words, with a role of unknown rules as a whole. */
export function permissionsBeyond(given: Allowance, held: readonly Allowance[]): string[] {
  if (isUnknownBeyond(given, held)) return [`whatever ${given.roleKind} ${given.roleName} allows`];
  return describeAccesses(accessesBeyond(given, held));
}

/** Whether `given` has a role of unknown rules, while `held` has neither that same role nor everything. */
export function isUnknownBeyond(given: Allowance, held: readonly Allowance[]): boolean {
  if (!given.isRoleUnknown) return false;
  if (held.some((other) => haveSameRole(other, given))) return false;
  return accessesBeyond({ ...given, rules: ANYTHING }, held).length > 0;
}
