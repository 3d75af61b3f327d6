import { describeRules } from '../../domain/rbac/evaluation.js';
import type { EntryRisk } from '../../domain/review/entry.js';
import { RISK_BY_ID } from '../../domain/risks/catalogue.js';
import { plural } from '../../domain/values/text.js';
import { bulletList, byId, type Content, element, markBadges, nameList, riskBadges } from './dom.js';
import { openDialog } from './navigation.js';
import type { PageEntry } from './review.js';
import { conditionsOf, describeScope, holderNames, namedRisks, notesOn } from './wording.js';

/** On a real cluster, one group may have hundreds of bindings. */
const MOST_GRANTS = 30;

function riskLine(entry: PageEntry, risk: EntryRisk): Content {
  const { reason, remedy } = RISK_BY_ID[risk.id];
  const advice = risk.accepted === undefined ? remedy : `Accepted because: ${risk.accepted}`;
  return [...riskBadges(entry, [risk]), `${reason} It follows from ${risk.evidence.join('; ')}. ${advice}`];
}

function sectionOf(entry: PageEntry): HTMLElement[] {
  const { source, role, clusters, marks, actions, rules, expiresAt, pending, acceptedUnknown } = entry;
  const holds = marks.includes('eligible') ? 'May be asked for by' : clusters.length > 0 ? 'Held by' : 'Meant for';
  const holders = holderNames(entry);
  const remarks = [
    ...conditionsOf(entry),
    ...(expiresAt === undefined || pending !== undefined ? [] : [`Expires at ${expiresAt}`]),
    ...notesOn(entry),
    ...(acceptedUnknown === undefined ? [] : [`Accepted because: ${acceptedUnknown}`]),
  ];
  const lines: Content[] = [
    [`Role ${role}, ${describeScope(entry)}`],
    [`${holds} `, ...(holders.length > 0 ? nameList(holders) : ['no subject'])],
    ...(clusters.length > 0 ? [[`On ${clusters.join(', ')}`]] : []),
    ...remarks.map((remark) => [remark]),
    ...namedRisks(entry).map((risk) => riskLine(entry, risk)),
  ];
  return [
    element('h3', {}, [`${source} `, ...markBadges(entry)]),
    ...lines.map((line) => element('p', {}, line)),
    bulletList(actions ?? describeRules(rules)),
  ];
}

/** Opens the dialog. `more` leads to the grants for which it has no room. */
export function showDetails(title: string, entries: PageEntry[], more: Content = []): void {
  const rest = entries.length - MOST_GRANTS;
  const lead = rest > 0 ? [`These are the worst ${MOST_GRANTS} of ${plural(entries.length, 'grant')}. `, ...more] : [];
  byId('details-title').textContent = title;
  byId('details-body').replaceChildren(element('p', {}, lead), ...entries.slice(0, MOST_GRANTS).flatMap(sectionOf));
  openDialog();
}
