import { type EntryRisk, HUB, isOpen } from '../../domain/review/entry.js';
import { compareGravity, type Gravity, worstOf } from '../../domain/review/risk-findings.js';
import { RISK_BY_ID, rankOf } from '../../domain/risks/catalogue.js';
import { getOrInsert, memoized } from '../../domain/values/collections.js';
import { own } from '../../domain/values/json.js';
import { compareText } from '../../domain/values/text.js';
import { gravityOf, isHarmless, type PageEntry, type PageReview } from './review.js';
import type { Selection } from './selection.js';
import { rowNames } from './wording.js';

// What the heat map has in its rows, columns and cells. matrix.ts draws it.

export interface RowGrant extends Gravity {
  entry: PageEntry;
  risk: EntryRisk | undefined;
}

export interface Row {
  name: string;
  /** Worst first, and what is held before what may be asked for. */
  grants: RowGrant[];
}

const isOnRequest = ({ tenure }: RowGrant): boolean => tenure === 'on request';
const compareGrants = (left: RowGrant, right: RowGrant): number =>
  Number(isOnRequest(left)) - Number(isOnRequest(right)) ||
  Number(isHarmless(left.entry)) - Number(isHarmless(right.entry)) ||
  compareGravity(left, right);

/** The worst row comes first, after that of the chosen holder. If "Show" names a risk, the cells show that one. */
export function rowsIn({ entries, idleRows, columns, exact }: Selection, chosenRisk: string): Row[] {
  const shown = new Set(columns);
  const hasColumn = memoized((clusters: string[]) => clusters.some((cluster) => shown.has(cluster)));
  const grants = new Map<string, RowGrant[]>(idleRows.map((name) => [name, []]));
  for (const entry of entries.filter(({ clusters }) => hasColumn(clusters))) {
    const risk = entry.risks.find(({ id }) => id === chosenRisk) ?? worstOf(entry.risks);
    for (const name of rowNames(entry)) getOrInsert(grants, name, () => []).push({ ...gravityOf(entry), entry, risk });
  }
  const compareWorst = ([left]: RowGrant[], [right]: RowGrant[]): number =>
    left && right ? compareGrants(left, right) : Number(!left) - Number(!right);
  return [...grants]
    .map(([name, held]) => ({ name, grants: held.sort(compareGrants), risky: held.filter(({ risk }) => risk).length }))
    .sort(
      (left, right) =>
        Number(right.name === exact.holder) - Number(left.name === exact.holder) ||
        compareWorst(left.grants, right.grants) ||
        right.risky - left.risky ||
        compareText(left.name, right.name),
    );
}

export interface Column {
  cluster: string;
  /** The heading above it, and the selector for the clusters under that. Absent if it is in no group. */
  group?: { title: string; selector: string } | undefined;
}

/** In the order of a label's values. The clusters without the label come after those, and then what is no Cluster. */
export function columnsOf(review: PageReview, clusters: string[], label: string): Column[] {
  const valueOn = (cluster: string): string | undefined => own(review.labelsOf(cluster), label);
  const order = (cluster: string): string => {
    if (!review.labelsOf(cluster)) return cluster === HUB ? '3' : '2';
    return valueOn(cluster) === undefined ? '1' : `0${valueOn(cluster)}`;
  };
  const groupOf = (value: string | undefined): Column['group'] =>
    value === undefined
      ? { title: `no ${label}`, selector: `!${label}` }
      : { title: value || '(empty)', selector: `${label}=${value}` };
  return clusters
    .toSorted((left, right) => compareText(order(left), order(right)))
    .map((cluster) => ({ cluster, group: label && review.labelsOf(cluster) ? groupOf(valueOn(cluster)) : undefined }));
}

/** The hub is shown beside the clusters of any page, so it is not counted among them. */
export function partedByHub(columns: Column[]): [clusters: Column[], hub: Column[]] {
  return [columns.filter(({ cluster }) => cluster !== HUB), columns.filter(({ cluster }) => cluster === HUB)];
}

/** The text and the classes of a cell. `grants` are in their row's order, and there is at least one. */
export function lookOf(grants: RowGrant[]): { text: string; classes: string[] } {
  const held = grants.filter((grant) => !isOnRequest(grant));
  const openIn = (some: RowGrant[]): EntryRisk | undefined => some.find(({ risk }) => risk && isOpen(risk))?.risk;
  const [open, askable] = [openIn(held), openIn(grants.filter(isOnRequest))];
  const isUnknown = grants.some(({ entry }) => entry.isRoleUnknown);
  const shade = open?.severity ?? (isUnknown ? 'unknown' : held.some(({ risk }) => risk) ? 'accepted' : 'plain');
  // Neither harmless nor accepted access may hide an open risk that the holder can ask for.
  const shown = open ?? askable ?? (isUnknown ? undefined : grants.find(({ risk }) => risk)?.risk);
  const showsRequest = shown ? !held.some(({ risk }) => risk === shown) : held.length === 0;
  const classes = [
    held.length > 0 && shade,
    (showsRequest || rankOf(askable?.severity) < rankOf(open?.severity)) && 'askable',
    showsRequest && 'not-held',
    grants.some(({ tenure }) => tenure === 'revocation pending') && 'pending',
  ];
  const text = shown ? RISK_BY_ID[shown.id].code : isUnknown ? '?' : '•';
  return { text, classes: classes.filter((name) => typeof name === 'string') };
}
