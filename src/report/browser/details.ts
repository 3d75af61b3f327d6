import { describeRules } from '../../domain/rbac/evaluation.js';
import {
  describeHolder,
  describeTenure,
  type EntryHolder,
  type EntryRisk,
  type ReviewEntry,
} from '../../domain/review/entry.js';
import { RISK_BY_ID } from '../../domain/risks/catalogue.js';
import { listNames } from '../../domain/values/text.js';
import { bulletList, byId, element, review, riskBadge } from './view.js';

const qualified = [...review.clusters.map(({ name }) => name), ...review.teams];
const hasOneOrganization = new Set(qualified.map((name) => name.split('/')[0])).size === 1;

/** With one organization, its name in front of every other would only take room. */
export function shortName(name: string): string {
  return hasOneOrganization ? name.slice(name.indexOf('/') + 1) : name;
}

export const teamRow = (team: string): string => `Team ${shortName(team)}`;

/** People know a group by its Teams. */
export function rowsOf({ organization }: ReviewEntry, { key, teams }: EntryHolder): string[] {
  return teams.length > 0 ? teams.map((team) => teamRow(`${organization}/${team}`)) : [key];
}

function markBadges({ marks }: ReviewEntry): HTMLElement[] {
  return marks.map((mark) => element('span', { class: 'badge mark' }, [mark]));
}

/** What there is to say of a grant besides its role and its holders. */
function remarksOn({ pending, terms, expiresAt, notes, isRoleUnknown }: ReviewEntry): string[] {
  return [
    ...(pending === undefined ? [] : [`Revocation pending: ${pending}`]),
    ...(terms === undefined ? [] : [`On request, ${terms}`]),
    ...(expiresAt === undefined || pending !== undefined ? [] : [`Expires at ${expiresAt}`]),
    ...(isRoleUnknown ? ['The rules of its role could not be read'] : []),
    ...notes,
  ];
}

function riskLine(risk: EntryRisk): HTMLElement {
  const { reason, remedy } = RISK_BY_ID[risk.id];
  const advice = risk.accepted === undefined ? remedy : `Accepted because: ${risk.accepted}`;
  return element('p', {}, [riskBadge(risk), `${reason} It follows from ${risk.evidence.join('; ')}. ${advice}`]);
}

export function showDetails(title: string, entries: ReviewEntry[]): void {
  const sections = entries.flatMap((entry) => {
    const { source, role, holders, where, clusters, marks, risks, actions, rules } = entry;
    const permissions = actions ?? describeRules(rules);
    const holds = marks.includes('eligible') ? 'May be asked for by' : clusters.length > 0 ? 'Held by' : 'Meant for';
    const lines = [
      `Role ${role}, ${where}`,
      `${holds} ${holders.map(describeHolder).join(', ') || 'no subject'}`,
      ...(clusters.length > 0 ? [`On ${clusters.join(', ')}`] : []),
      ...remarksOn(entry),
    ];
    return [
      element('h3', {}, [`${source} `, ...markBadges(entry)]),
      ...lines.map((line) => element('p', {}, [line])),
      ...risks.filter(({ isImplied }) => !isImplied).map(riskLine),
      bulletList(permissions),
    ];
  });
  byId('details-title').textContent = title;
  byId('details-body').replaceChildren(element('div', {}, sections));
  byId<HTMLDialogElement>('details').showModal();
}

const HEADINGS = ['Binding', 'Risks', 'Role', 'Held by', 'Where', 'Lasts'];

/** On paper there is no dialog to open, so with `isWhole` no list is cut and the remarks are in the row. */
export function grantRows(entries: ReviewEntry[], isWhole: boolean): HTMLElement[] {
  const some = (names: string[]): string => (isWhole ? names.join(', ') : listNames(names, 3));
  const cellWith = (content: (Node | string)[]): HTMLElement => element('td', {}, content);
  const rows = entries.map((entry) => {
    const { source, role, holders, clusters, where, risks } = entry;
    const open = element('button', { type: 'button' }, [source]);
    open.addEventListener('click', () => showDetails('Grant', [entry]));
    const named = risks.filter(({ isImplied }) => !isImplied);
    const reasons = named.flatMap(({ id, accepted }) => (accepted === undefined ? [] : `Accepts ${id}: ${accepted}`));
    const cells = [
      [open, ...(isWhole ? [bulletList([...remarksOn(entry), ...reasons])] : [])],
      named.map(riskBadge),
      [role],
      [some(holders.map(describeHolder))],
      [clusters.length > 0 ? `${some(clusters.map(shortName))}: ${where}` : where],
      [clusters.length > 0 ? `${describeTenure(entry)} ` : '', ...markBadges(entry)],
    ];
    return element('tr', {}, cells.map(cellWith));
  });
  const headings = HEADINGS.map((heading) => element('th', { scope: 'col' }, [heading]));
  return [element('thead', {}, [element('tr', {}, headings)]), element('tbody', {}, rows)];
}
