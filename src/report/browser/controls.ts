import { CHOICES } from './choices.js';
import { byId, type Content, element, review } from './dom.js';
import type { Selection } from './selection.js';
import { offersFor, suggestionsFor } from './suggestions.js';
import {
  EXACT_FILTERS,
  type ExactFilter,
  type ExactFilters,
  FILTERS,
  FIRST_PAGES,
  labelKeys,
  linkTo,
  type View,
} from './view.js';

// The fields above the tables, and the lines below them that say what is shown.

const FIELDS = [...EXACT_FILTERS, 'q', 'cluster', 'show', 'group'] as const;
const MOST_SUGGESTIONS = 200;

const field = (name: string): HTMLInputElement => byId<HTMLInputElement>(name);
const option = (value: string, label = ''): HTMLElement => element('option', { value }, [label]);

/** Calls `change` at each edit. `continues` is set if it goes on with the word that the edit before it began. */
export function addFields(change: (changes: Partial<View>, continues: boolean) => void): void {
  byId('show').append(...[...CHOICES].map(([value, [label]]) => option(value, label)));
  const keys = labelKeys(review);
  byId('group').append(...['', ...keys].map((key) => option(key, key || 'nothing')));
  for (const name of ['label', 'group'])
    field(name)
      .closest('label')
      ?.toggleAttribute('hidden', keys.length === 0);

  let typingIn: string | undefined;
  const stopTyping = (): void => {
    typingIn = undefined;
  };
  window.addEventListener('popstate', stopTyping);
  for (const name of FIELDS) {
    const input = field(name);
    input.addEventListener('blur', stopTyping);
    input.addEventListener('input', () => {
      const continues = typingIn === name && input.value !== '';
      typingIn = input.type === 'search' ? name : undefined;
      change({ [name]: input.value }, continues);
    });
  }
  for (const name of EXACT_FILTERS) {
    const input = field(name);
    const fill = (): void =>
      input.list?.replaceChildren(
        ...suggestionsFor(review, name, input.value, MOST_SUGGESTIONS).map((value) => option(value)),
      );
    for (const event of ['focus', 'input']) input.addEventListener(event, fill);
  }
}

function describeOffer(offer: Partial<ExactFilters>): string {
  const names: Partial<Record<ExactFilter, string>> = { holder: '', on: 'cluster ' };
  return Object.entries(offer)
    .map(([name, value]) => `${names[name as ExactFilter] ?? `${name} `}${value}`)
    .join(', ');
}

/** Links to what a filter that failed may have meant, or to the exact filters that a search looks like. */
function offers(view: View, { exact: { fault } }: Selection): Content {
  const link = (text: string, changes: Partial<View>): HTMLElement =>
    element('a', { href: linkTo(review, { ...view, ...FIRST_PAGES, ...changes }) }, [text]);
  const links = fault
    ? suggestionsFor(review, fault.filter, view[fault.filter], 5).map((value) => link(value, { [fault.filter]: value }))
    : offersFor(review, view).map((offer) => link(describeOffer(offer), { ...offer, q: '', cluster: '' }));
  const lead = fault ? 'Did you mean ' : 'For a complete answer, filter by ';
  return links.length > 0
    ? [...links.flatMap((one, index) => [index > 0 ? ' or ' : lead, one]), fault ? '?' : '.']
    : [];
}

export function showControls(view: View, selection: Selection): void {
  // To set a field to the value that it has would move its caret.
  for (const name of FIELDS) if (field(name).value !== view[name]) field(name).value = view[name];
  // Only a link fills the field that matches clusters by text, and a filter that is set must be seen.
  for (const name of ['cluster', 'label'] as const)
    if (view[name] !== '') field(name).closest('label')?.removeAttribute('hidden');
  for (const name of EXACT_FILTERS)
    field(name).setAttribute('aria-invalid', String(selection.exact.fault?.filter === name));
  byId('reset').setAttribute('aria-disabled', String(FILTERS.every((name) => view[name] === '')));
  const [first = '', ...rest] = selection.description;
  byId('count').replaceChildren(element('b', {}, [first]), ` ${rest.join(' ')}`);
  byId('offers').replaceChildren(...offers(view, selection));
}
