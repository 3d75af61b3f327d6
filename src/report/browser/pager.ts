import { byId, review } from './dom.js';
import { PAGERS, type PagerName, type View } from './view.js';

/**
 * Pages keep the document small: a thousand teams on two hundred clusters would be 200,000 cells. The heat map of a
 * few clusters without a hub says little, so there it leaves room for the table.
 */
export const PAGE_SIZES: Record<PagerName, number> = { rows: review.hasHub ? 60 : 15, columns: 60, entries: 100 };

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
