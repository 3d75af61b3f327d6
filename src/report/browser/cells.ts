import { type EntryRisk, type ReviewEntry, risksHeldBy, tenureOf } from '../../domain/access/entry.js';
import { compareGravity, type Gravity, worstOf } from '../../domain/access/order.js';
import { RISK_BY_ID, RISKS } from '../../domain/risks/catalogue.js';
import { SEVERITIES } from '../../domain/risks/severity.js';
import { compareText } from '../../domain/values/text.js';
import { showDetails } from './details.js';
import { element, review, shadeOf } from './dom.js';
import { rowsOf } from './names.js';
import type { Found } from './search.js';

/** One grant, as one row holds it. */
export interface Stake extends Gravity {
  entry: ReviewEntry;
  risk: EntryRisk | undefined;
}

export interface Row {
  name: string;
  /** Worst first, and what is held before what may be asked for. */
  stakes: Stake[];
}

const isAskable = ({ tenure }: Stake): boolean => tenure === 'on request';
const compareStakes = (left: Stake, right: Stake): number =>
  Number(isAskable(left)) - Number(isAskable(right)) || compareGravity(left, right);

/** The worst row comes first. Grants on the hub and in OpenChoreo have no column, and make no row. */
export function rowsIn({ entries, idleRows, clusters }: Found, chosenRisk: string): Row[] {
  const columns = new Set(clusters);
  const stakes = new Map<string, Stake[]>(idleRows.map((name) => [name, []]));
  for (const entry of entries.filter((some) => some.clusters.some((cluster) => columns.has(cluster)))) {
    for (const holder of entry.holders) {
      const risks = risksHeldBy(entry, holder);
      const risk = risks.find(({ id }) => id === chosenRisk) ?? worstOf(risks);
      for (const name of rowsOf(entry, holder)) {
        const held = stakes.get(name) ?? [];
        stakes.set(name, held);
        held.push({ entry, risk, tenure: tenureOf(entry), clusters: entry.clusters.length });
      }
    }
  }
  const compareWorst = ([left]: Stake[], [right]: Stake[]): number =>
    left && right ? compareStakes(left, right) : Number(!left) - Number(!right);
  return [...stakes]
    .map(([name, held]) => ({ name, stakes: held.sort(compareStakes) }))
    .sort((left, right) => compareWorst(left.stakes, right.stakes) || compareText(left.name, right.name));
}

function describeStake({ entry, risk, tenure }: Stake): string {
  const facts = [
    risk && `${shadeOf(risk)} ${risk.id}`,
    tenure !== 'standing' && tenure,
    entry.origin !== 'managed' && 'unmanaged',
  ].filter(Boolean);
  return facts.length > 0 ? `${entry.role} (${facts.join(', ')})` : entry.role;
}

/** `stakes` are the row's on this cluster. */
export function cellOf(row: string, cluster: string, stakes: Stake[]): HTMLElement {
  const title = `${row} on ${cluster}`;
  const isUnread = review.unread?.includes(cluster);
  const [worst] = stakes;
  if (!worst) {
    const label = `${title}: ${isUnread ? 'the cluster was not wholly read' : 'no access found'}`;
    return element('td', { tabindex: '-1', class: isUnread ? 'unread' : 'none', 'aria-label': label });
  }
  // Harmless access must not hide that worse can be had for the asking.
  const shown = stakes.find(({ risk }) => risk) ?? worst;
  const classes = [
    !isAskable(worst) && shadeOf(worst.risk),
    isAskable(shown) && 'askable',
    stakes.some(({ tenure }) => tenure === 'revocation pending') && 'pending',
    stakes.some(({ entry }) => entry.origin !== 'managed') && 'unmanaged',
  ];
  const label = `${title}: ${[...new Set(stakes.map(describeStake))].join(', ')}`;
  const code = shown.risk
    ? RISK_BY_ID[shown.risk.id].code
    : stakes.some(({ entry }) => entry.isRoleUnknown)
      ? '?'
      : '•';
  const cell = element(
    'td',
    { tabindex: '-1', class: classes.filter(Boolean).join(' '), 'aria-label': label, title: label },
    [code],
  );
  cell.addEventListener('click', () =>
    showDetails(
      title,
      stakes.map(({ entry }) => entry),
    ),
  );
  return cell;
}

/** It names only the risks that occur. */
export function legend(): HTMLElement[] {
  const shades = [
    ...SEVERITIES.slice(0, -1).map((severity) => [severity, severity]),
    ['accepted', 'accepted'],
    ['plain', '• no listed risk'],
    ['askable', 'on request'],
    ['pending', 'revocation pending'],
    ...(review.unread ? [['unmanaged', 'unmanaged']] : []),
    ...(review.unread?.length ? [['unread', 'not read']] : []),
  ];
  const occurring = new Set(review.entries.flatMap(({ risks }) => risks.map(({ id }) => id)));
  return [
    ...shades.map(([shade, label = '']) => element('span', { class: `badge ${shade}` }, [label])),
    element('br', {}),
    ...RISKS.filter(({ id }) => occurring.has(id)).map(({ code, id, reason }) =>
      element('span', { title: reason }, [element('b', {}, [code]), ` ${id}`]),
    ),
  ];
}
