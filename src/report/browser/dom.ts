import { type EntryRisk, isOpen } from '../../domain/review/entry.js';
import { MultiMap } from '../../domain/values/collections.js';
import type { PageData } from '../page-data.js';
import { type PageEntry, reviewOf } from './review.js';
import { describeRiskLimit } from './wording.js';

export const byId = <T extends HTMLElement>(id: string): T => document.getElementById(id) as T;

export const review = reviewOf(JSON.parse(byId('data').textContent ?? '') as PageData);

export type Content = (Node | string)[];

/** Strings become text nodes, never markup. */
export function element(tag: string, attributes: Record<string, string>, children: Content = []): HTMLElement {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  for (const child of children) node.append(child);
  return node;
}

export function button(attributes: Record<string, string>, children: Content, onClick: () => void): HTMLElement {
  const node = element('button', { type: 'button', ...attributes }, children);
  node.addEventListener('click', onClick);
  return node;
}

export function bulletList(lines: string[]): HTMLElement {
  const items = lines.map((line) => element('li', {}, [line]));
  return element('ul', {}, items);
}

/** `a, b and 2 more`. Each name is isolated, since two that are written from right to left would change places. */
export function nameList(names: string[], most = names.length): Content {
  const shown = names.slice(0, most).flatMap((name, index) => [index > 0 ? ', ' : '', element('bdi', {}, [name])]);
  return names.length > most ? [...shown, ` and ${names.length - most} more`] : shown;
}

/** The class that colours a risk. */
export function shadeOf(risk: EntryRisk): string {
  return isOpen(risk) ? risk.severity : 'accepted';
}

/** One badge for the risks of each shade, such as `medium: read-secrets, exec`. */
export function riskBadges(entry: PageEntry, risks: EntryRisk[]): HTMLElement[] {
  const byShade = new MultiMap<string, string>();
  for (const risk of [...risks.filter(isOpen), ...risks.filter((one) => !isOpen(one))]) {
    const limit = describeRiskLimit(entry, risk);
    byShade.add(shadeOf(risk), limit ? `${risk.id} (${limit})` : risk.id);
  }
  return [...byShade.keys()].map((shade) =>
    element('span', { class: `badge ${shade}` }, [`${shade}: `, ...nameList([...byShade.get(shade)])]),
  );
}

export function unknownRoleBadges({ isRoleUnknown, acceptedUnknown }: PageEntry): HTMLElement[] {
  const label = acceptedUnknown === undefined ? 'unknown rules' : 'accepted: unknown rules';
  return isRoleUnknown ? [element('span', { class: 'badge unknown' }, [label])] : [];
}

/** Without a hub all access is unmanaged, so that mark would say nothing. */
export function markBadges({ marks }: PageEntry): HTMLElement[] {
  return marks
    .filter((mark) => review.hasHub || mark !== 'unmanaged')
    .map((mark) => element('span', { class: 'badge mark' }, [mark]));
}

/** If `redraw` removes what has the focus, the new element with the same `data-key` gets it, or else `fallback`. */
export function keepingFocus(fallback: HTMLElement, redraw: () => void): void {
  const focused = document.activeElement;
  redraw();
  if (!(focused instanceof HTMLElement) || (focused.isConnected && !focused.closest('[hidden]'))) return;
  const keyed = [...document.querySelectorAll<HTMLElement>('[data-key]')];
  (keyed.find(({ dataset }) => dataset.key === focused.dataset.key) ?? fallback).focus();
}
