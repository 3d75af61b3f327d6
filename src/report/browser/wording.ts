import { accessesTo } from '../../domain/rbac/evaluation.js';
import { describePlaces } from '../../domain/rbac/places.js';
import type { PolicyRule } from '../../domain/rbac/policy-rule.js';
import { describeHolder, type EntryRisk, isOpen } from '../../domain/review/entry.js';
import { RISK_BY_ID, type RiskId } from '../../domain/risks/catalogue.js';
import { getOrInsert, memoized } from '../../domain/values/collections.js';
import { listNames } from '../../domain/values/text.js';
import type { PageEntry } from './review.js';

// How a grant is put in words. The summary, the heat map, the table, the dialog and the CSV all say it in this way.

/** Who has the risk `widens-builtin`. No binding of the grant names them. */
export const BUILT_IN_HOLDERS = 'Holders of a built-in role';

const nobodyOr = ({ risks }: PageEntry): string[] => (risks.length > 0 ? [BUILT_IN_HOLDERS] : []);

export function holderNames(entry: PageEntry): string[] {
  return entry.holders.length > 0 ? entry.holders.map(describeHolder) : nobodyOr(entry);
}

/** The grant's rows in the heat map. */
export function rowNames(entry: PageEntry): string[] {
  return entry.holders.length > 0 ? [...new Set(entry.holders.flatMap(({ rows }) => rows))] : nobodyOr(entry);
}

/** The names of the only objects that a grant reaches, or that it reaches with the permission that was asked about. */
export function objectNames({ names, rules }: PageEntry): string[] | undefined {
  if (names) return names;
  const isLimited = rules.length > 0 && rules.every(({ resourceNames }) => resourceNames?.length);
  return isLimited ? [...new Set(rules.flatMap(({ resourceNames = [] }) => resourceNames))] : undefined;
}

/** `cluster-wide`, or `only objects named tls-cert (cluster-wide)`. No list in it is longer than `most`. */
export function describeScope(entry: PageEntry, most = Number.POSITIVE_INFINITY): string {
  const { where, places } = entry;
  const names = objectNames(entry);
  const scope =
    places.length > most ? `${describePlaces(places.slice(0, most))} and ${places.length - most} more` : where;
  return names ? `only objects named ${listNames(names, most)} (${scope})` : scope;
}

const namesBehindRisks = memoized((_rules: PolicyRule[]) => new Map<RiskId, string[]>());

/** The names to which the rules limit all that makes a risk. There are none if any part of it has no limit. */
function namesBehind(rules: PolicyRule[], id: RiskId): string[] {
  return getOrInsert(namesBehindRisks(rules), id, () => {
    const accesses = (RISK_BY_ID[id].probes ?? []).flatMap(({ verbs, group, resources }) =>
      resources.flatMap((resource) => verbs.flatMap((verb) => accessesTo(rules, { verb, group, resource }))),
    );
    const names = accesses.flatMap((access) => (access.url === undefined && access.name) || []);
    return names.length === accesses.length ? [...new Set(names)] : [];
  });
}

/** `only for tls-cert`, if a risk is limited to certain objects and the grant's scope does not say so. */
export function describeRiskLimit(entry: PageEntry, { id }: EntryRisk): string | undefined {
  const names = namesBehind(entry.rules, id);
  const shown = objectNames(entry) ?? [];
  return names.every((name) => shown.includes(name)) ? undefined : `only for ${listNames(names, 3)}`;
}

/** The risks that have a badge. Those that follow from `admin` would bury it. */
export function namedRisks({ risks }: PageEntry): EntryRisk[] {
  return risks.filter(({ isImplied }) => !isImplied);
}

/** `read-secrets: On call needs them` */
export function acceptances(entry: PageEntry): string[] {
  const ofRisks = namedRisks(entry).flatMap(({ id, accepted }) => (accepted === undefined ? [] : `${id}: ${accepted}`));
  return entry.acceptedUnknown === undefined ? ofRisks : [...ofRisks, `admin: ${entry.acceptedUnknown}`];
}

/** What a grant's other columns do not say. */
export function notesOn({ notes, isRoleUnknown, risks }: PageEntry): string[] {
  const isAdminOpen = risks.some((risk) => risk.id === 'admin' && isOpen(risk));
  const useless = risks.filter((risk) => isAdminOpen && risk.isImplied && !isOpen(risk));
  return [
    ...(isRoleUnknown ? ['The rules of its role are not known, so it may allow anything'] : []),
    ...useless.map(({ id, accepted }) => `The acceptance of ${id} has no effect while admin is open: ${accepted}`),
    ...notes,
  ];
}

/** Why a revocation is pending, or on which terms the grant may be asked for. */
export function conditionsOf({ pending, terms }: PageEntry): string[] {
  return [
    ...(pending === undefined ? [] : [`Revocation pending: ${pending}`]),
    ...(terms === undefined ? [] : [`On request, ${terms}`]),
  ];
}
