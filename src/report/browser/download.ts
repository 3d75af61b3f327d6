import { byId, element, review } from './dom.js';
import { pageCsv } from './page-csv.js';
import type { PageEntry } from './review.js';

const BUSY_MILLISECONDS = 100;

/** The CSV of a large fleet has a million rows, so the page stays responsive while it is made, and holds no copy of it. */
export async function downloadCsv(entries: PageEntry[]): Promise<void> {
  const button = byId('export');
  if (button.getAttribute('aria-disabled') === 'true') return;
  const label = button.textContent;
  button.setAttribute('aria-disabled', 'true');
  try {
    // Without the byte order mark, Excel takes the file for another encoding.
    const parts = [new Blob(['\ufeff'])];
    let busySince = performance.now();
    for (const chunk of pageCsv(entries)) {
      parts.push(new Blob([chunk]));
      if (performance.now() - busySince < BUSY_MILLISECONDS) continue;
      button.textContent = 'Exporting...';
      await new Promise((resolve) => setTimeout(resolve));
      busySince = performance.now();
    }
    const href = URL.createObjectURL(new Blob(parts, { type: 'text/csv' }));
    element('a', { href, download: `access-review-${review.generatedAt.slice(0, 10)}.csv` }).click();
    URL.revokeObjectURL(href);
  } finally {
    button.textContent = label;
    button.removeAttribute('aria-disabled');
  }
}
