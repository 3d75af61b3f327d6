import { type EntryRisk, isOpen, type Mark, type ReviewEntry, tenureOf } from '../../domain/review/entry.js';
import { isAtLeast, RISK_IDS } from '../../domain/risks/catalogue.js';
import { DAY } from '../../domain/values/time.js';
import { type PageData, unpack } from '../page-data.js';

export const byId = <T extends HTMLElement>(id: string): T => document.getElementById(id) as T;

export const review = unpack(JSON.parse(byId('data').textContent ?? '') as PageData);

/** Strings become text nodes, never markup. */
export function element(
  tag: string,
  attributes: Record<string, string>,
  children: (Node | string)[] = [],
): HTMLElement {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  for (const child of children) node.append(child);
  return node;
}

export function bulletList(lines: string[]): HTMLElement {
  const items = lines.map((line) => element('li', {}, [line]));
  return element('ul', {}, items);
}

/** The class that colours a risk. */
export function shadeOf(risk: Pick<EntryRisk, 'severity' | 'accepted'> | undefined): string {
  if (!risk) return 'plain';
  return isOpen(risk) ? risk.severity : 'accepted';
}

export function riskBadge(risk: Pick<EntryRisk, 'id' | 'severity' | 'accepted'>): HTMLElement {
  return element('span', { class: `badge ${shadeOf(risk)}` }, [`${shadeOf(risk)}: ${risk.id}`]);
}

export const SOON_DAYS = 7;
const soon = Date.parse(review.judgedAt ?? review.generatedAt) + SOON_DAYS * DAY;

type Choice = [label: string, keeps: (entry: ReviewEntry) => boolean];
const marked = (label: string, mark: Mark): Choice => [label, ({ marks }) => marks.includes(mark)];

const isHigh = (risk: EntryRisk): boolean => isOpen(risk) && isAtLeast(risk.severity, 'high');

/** What "Show" offers. The summary counts with the same tests, so each of its numbers is that of the rows behind it. */
export const CHOICES = new Map<string, Choice>([
  ['', ['everything', () => true]],
  ['high', ['standing high risks', (entry) => tenureOf(entry) === 'standing' && entry.risks.some(isHigh)]],
  ['pending', marked('pending revocations', 'pending')],
  ['unmanaged', marked('unmanaged access', 'unmanaged')],
  [
    'soon',
    [
      `what expires within ${SOON_DAYS} days`,
      ({ marks, expiresAt = '' }) => marks.includes('expiring') && Date.parse(expiresAt) <= soon,
    ],
  ],
  ['expiring', marked('all that expires', 'expiring')],
  ['eligible', marked('access on request', 'eligible')],
  ['accepted', ['accepted risks', ({ risks }) => !risks.every(isOpen)]],
  ['wildcard', marked('wildcard grants', 'wildcard')],
  ['dangling', marked('dangling references', 'dangling')],
  ['inactive', marked('bindings without effect', 'inactive')],
  ...RISK_IDS.map((id): [string, Choice] => [
    id,
    [`the risk ${id}`, ({ risks }) => risks.some((risk) => risk.id === id)],
  ]),
]);

export function entriesFor(choice: string): ReviewEntry[] {
  const [, keeps = () => true] = CHOICES.get(choice) ?? [];
  return review.entries.filter(keeps);
}

export const FILTERS = ['q', 'cluster', 'show', 'group'] as const;
const PAGERS = ['rows', 'columns', 'entries'] as const;
type PagerName = (typeof PAGERS)[number];

/** All that the reader has chosen. It is kept in the URL's fragment, so a link shows a colleague the same rows. */
export type View = Record<(typeof FILTERS)[number], string> & Record<PagerName, number> & { source: string };

const MOST_GROUPS = 12;

export const labelKeys = [...new Set(review.clusters.flatMap(({ labels }) => labels.map(([key]) => key)))].sort();

/** The label that says most about a fleet is usually its stage. Otherwise any will do that makes a few groups. */
function likelyGrouping(): string {
  const valuesOf = (key: string): number =>
    new Set(review.clusters.map(({ labels }) => labels.find(([other]) => other === key)?.[1])).size;
  const useful = labelKeys.filter((key) => valuesOf(key) > 1 && valuesOf(key) <= MOST_GROUPS);
  return useful.find((key) => /(env|environment|stage|tier)$/i.test(key)) ?? useful[0] ?? '';
}

const DEFAULTS: View = {
  q: '',
  cluster: '',
  show: '',
  group: likelyGrouping(),
  source: '',
  rows: 0,
  columns: 0,
  entries: 0,
};

export function currentView(): View {
  const given = new URLSearchParams(location.hash.slice(1));
  const view = { ...DEFAULTS };
  for (const name of [...FILTERS, 'source'] as const) view[name] = given.get(name) ?? view[name];
  for (const name of PAGERS) view[name] = Math.max(0, Number.parseInt(given.get(name) ?? '', 10) || 0);
  return view;
}

export function linkTo(view: Partial<View>): string {
  const chosen = Object.entries(view).filter(([name, value]) => value !== DEFAULTS[name as keyof View]);
  return `#${new URLSearchParams(chosen.map(([name, value]) => [name, String(value)]))}`;
}

/** Pages keep the document small: a thousand teams on two hundred clusters would be 200,000 cells. */
export const PAGE_SIZES: Record<PagerName, number> = { rows: 60, columns: 60, entries: 100 };

/** The items of the chosen page. It also labels the page's buttons. */
export function pageOf<T>(name: PagerName, items: T[], view: View): T[] {
  const [nav, size] = [byId(name), PAGE_SIZES[name]];
  const [previous, label, next] = nav.children;
  const page = Math.max(0, Math.min(view[name], Math.ceil(items.length / size) - 1));
  const [start, end] = [page * size, Math.min((page + 1) * size, items.length)];
  nav.hidden = items.length <= size;
  nav.dataset.page = String(page);
  previous?.setAttribute('aria-disabled', String(start === 0));
  next?.setAttribute('aria-disabled', String(end === items.length));
  label?.replaceChildren(`${nav.getAttribute('aria-label')} ${start + 1} to ${end} of ${items.length}`);
  return items.slice(start, end);
}

export function onPageTurn(turn: (change: Partial<View>) => void): void {
  for (const name of PAGERS) {
    const nav = byId(name);
    for (const [index, button] of nav.querySelectorAll('button').entries()) {
      button.addEventListener('click', () => {
        if (button.getAttribute('aria-disabled') !== 'true')
          turn({ [name]: Number(nav.dataset.page) + (index === 0 ? -1 : 1) });
      });
    }
  }
}
