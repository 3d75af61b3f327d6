import { describeTenure } from '../../domain/review/entry.js';
import { clip, listNames } from '../../domain/values/text.js';
import { showDetails } from './details.js';
import {
  bulletList,
  button,
  type Content,
  element,
  markBadges,
  nameList,
  review,
  riskBadges,
  unknownRoleBadges,
} from './dom.js';
import type { PageEntry } from './review.js';
import { acceptances, conditionsOf, describeScope, holderNames, namedRisks, notesOn } from './wording.js';

const HEADINGS = ['Held by', 'Risks', 'Role', 'Where', 'Lasts', 'Binding'];

interface Lengths {
  /** How many of a grant's holders, namespaces and objects are named. */
  names: number;
  clusters: number;
  /** Of one remark. */
  characters: number;
}

/** The dialog has the rest. */
export const ON_SCREEN: Lengths = { names: 3, clusters: 3, characters: 200 };
export const UNCUT: Lengths = { names: Infinity, clusters: Infinity, characters: Infinity };

function rowOf(entry: PageEntry, most: Lengths): HTMLElement {
  const { id, source, role, clusters } = entry;
  const open = button({ 'data-key': `grant ${id}` }, [source], () => showDetails('Grant', [entry]));
  const remarks = [...conditionsOf(entry), ...acceptances(entry).map((text) => `Accepts ${text}`), ...notesOn(entry)];
  const scope = describeScope(entry, most.names);
  const on = listNames(clusters.map(review.shortName), most.clusters);
  const cells: Content[] = [
    nameList(holderNames(entry), most.names),
    [...riskBadges(entry, namedRisks(entry)), ...unknownRoleBadges(entry)],
    [role],
    [clusters.length > 0 ? `${on}: ${scope}` : scope],
    [
      clusters.length > 0 ? `${describeTenure(entry).replace(/T([\d:]+)\.\d+Z$/, ' $1 UTC')} ` : '',
      ...markBadges(entry),
    ],
    [open, ...(remarks.length > 0 ? [bulletList(remarks.map((remark) => clip(remark, most.characters)))] : [])],
  ];
  // A narrow screen stacks the cells, and puts each one's heading in front of it.
  const labelled = cells.map((content, index) => element('td', { 'data-heading': HEADINGS[index] ?? '' }, content));
  return element('tr', {}, labelled);
}

/** The head and the body of the table of grants. */
export function grantRows(entries: PageEntry[], most: Lengths): HTMLElement[] {
  const headings = HEADINGS.map((heading) => element('th', { scope: 'col' }, [heading]));
  const rows = entries.map((entry) => rowOf(entry, most));
  return [element('thead', {}, [element('tr', {}, headings)]), element('tbody', {}, rows)];
}
