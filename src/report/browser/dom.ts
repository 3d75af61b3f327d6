import { type EntryRisk, isOpen } from '../../domain/review/entry.js';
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
