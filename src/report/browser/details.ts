import { describeHolder, type EntryRisk, type ReviewEntry } from '../../domain/access/entry.js';
import { describeRules } from '../../domain/rbac/evaluation.js';
import { RISK_BY_ID } from '../../domain/risks/catalogue.js';
import { bulletList, byId, element, riskBadge } from './dom.js';

export function markBadges({ marks }: ReviewEntry): HTMLElement[] {
  return marks.map((mark) => element('span', { class: 'badge mark' }, [mark]));
}

/** What there is to say of a grant besides its role and its holders. */
export function remarksOn({ pending, terms, expiresAt, notes, isRoleUnknown }: ReviewEntry): string[] {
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
