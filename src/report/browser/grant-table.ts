import { describeHolder, describeTenure, type ReviewEntry } from '../../domain/access/entry.js';
import { listNames } from '../../domain/values/text.js';
import { markBadges, remarksOn, showDetails } from './details.js';
import { bulletList, element, riskBadge } from './dom.js';
import { shortName } from './names.js';

const HEADINGS = ['Binding', 'Risks', 'Role', 'Held by', 'Where', 'Lasts'];

/** On paper there is no dialog to open, so with `isWhole` no list is cut and the remarks are in the row. */
export function grantRows(entries: ReviewEntry[], isWhole: boolean): HTMLElement[] {
  const some = (names: string[]): string => (isWhole ? names.join(', ') : listNames(names, 3));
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
    return element(
      'tr',
      {},
      cells.map((content) => element('td', {}, content)),
    );
  });
  const head = element(
    'tr',
    {},
    HEADINGS.map((heading) => element('th', { scope: 'col' }, [heading])),
  );
  return [element('thead', {}, [head]), element('tbody', {}, rows)];
}
