import { RBAC_PREFIX } from '../greenhouse/labels.js';
import type { Reserved } from '../kubernetes/names.js';
import { TYPES } from '../kubernetes/resource-types.js';
import type { Managed } from '../rbac/managed.js';
import { contains } from '../rbac/places.js';
import type { PolicyRule } from '../rbac/policy-rule.js';
import { subjectKey } from '../rbac/subject.js';
import { requestNamedBy } from '../requests/bindings.js';
import { getOrInsert } from '../values/collections.js';
import { equivalent } from '../values/json.js';
import { accessesBeyond, covers, isUnknownBeyond } from './covering.js';
import { describeSource } from './entry.js';
import { type Holding, holdingsBySubject } from './holdings.js';
import { memberHoldings } from './member-holdings.js';
import type { MemberReading } from './members.js';
import { referencedRole } from './referenced-roles.js';
import type { PlaceAccess, Survey } from './survey.js';

// A plan compares what two states declare. This file adds the bindings that a member has besides those.

/** What a member's other bindings give, before the change and after it. */
export interface Besides {
  before: Holding[];
  after: Holding[];
  /** Those whose role the change edits. They are in neither list above. */
  changed: { before: Holding[]; after: Holding[] };
}

/**
 * A binding of Rolegate's that the old state lacks is about to be revoked, so it is not counted as held. If no old
 * state was given at all, nothing says that, and it counts unless it stands for a request.
 */
export function holdingsBesides(
  [was, is]: [Survey, Survey],
  hasOldState: boolean,
): (place: string, reading: MemberReading) => Besides {
  const holdingsOnMember = memberHoldings(undefined, []);
  const isDeclared = ({ source: { kind, namespace = '', name } }: Holding): boolean =>
    kind === 'TeamRoleBinding' && is.state.of(TYPES.TeamRoleBinding)?.get(namespace, name) !== undefined;
  return (place, reading) => {
    const [rulesBefore, rulesAfter] = [
      rulesFinder(was.rolesOn(place), reading),
      rulesFinder(is.rolesOn(place), reading),
    ];
    const besides: Besides = { before: [], after: [], changed: { before: [], after: [] } };
    for (const holding of holdingsOnMember(place, reading, [])) {
      const { origin, source } = holding;
      if (origin === 'managed' && (hasOldState || requestNamedBy(source.name) !== undefined)) continue;
      if (isDeclared(holding) || !followsTeamRoles(holding)) {
        besides.before.push(holding);
        if (!isDeclared(holding)) besides.after.push(holding);
        continue;
      }
      const [earlier, later] = [rulesBefore(holding.roleName), rulesAfter(holding.roleName)];
      const { before, after } = equivalent(earlier, later) ? besides : besides.changed;
      before.push({ ...holding, rules: earlier });
      after.push({ ...holding, rules: later });
    }
    return besides;
  };
}

/** Anyone can bind a ClusterRole of Rolegate's by hand, and an aggregated role may collect one. */
function followsTeamRoles({ roleKind, roleName, role }: Holding): boolean {
  return roleKind === 'ClusterRole' && (roleName.startsWith(RBAC_PREFIX) || role?.aggregationRule !== undefined);
}

function rulesFinder(clusterRoles: Managed[], reading: MemberReading): (role: string) => PolicyRule[] {
  const known = new Map<string, PolicyRule[]>();
  return (role) => getOrInsert(known, role, () => referencedRole(role, clusterRoles, reading).rules);
}

/** A sentence without its end for each subject that loses a grant, and keeps some of its access all the same. */
export function keptDespiteLoss(was: PlaceAccess, is: PlaceAccess, { after }: Besides, reserved: Reserved): string[] {
  const [declared, others] = [holdingsBySubject(is.held), holdingsBySubject(after)];
  const sentences = was.held.flatMap((holding) =>
    holding.subjects.map(subjectKey).flatMap((subject) => {
      const reaches = (other: Holding): boolean => contains(other, holding, reserved);
      const candidates = [...others.get(subject)].filter(reaches);
      if (candidates.length === 0) return [];
      const staying = [...declared.get(subject)].filter(reaches);
      const [lost, losesUnknown] = [accessesBeyond(holding, staying), isUnknownBeyond(holding, staying)];
      const keeps = (other: Holding): boolean =>
        lost.some((access) => covers(other, access)) || (losesUnknown && !isUnknownBeyond(holding, [other]));
      return candidates
        .filter(keeps)
        .map(
          ({ source }) =>
            `${subject} keeps access that ${describeSource(holding.source)} gave, through ${describeSource(source)}`,
        );
    }),
  );
  return [...new Set(sentences)];
}

/** Whether a subject of the new grants holds something through a binding of Rolegate's whose expiry is not known. */
export function restsOnUnknownExpiry({ held }: PlaceAccess, { before }: Besides): boolean {
  const managed = new Set(
    before.flatMap(({ origin, subjects }) => (origin === 'managed' ? subjects.map(subjectKey) : [])),
  );
  return managed.size > 0 && held.some(({ subjects }) => subjects.some((subject) => managed.has(subjectKey(subject))));
}
