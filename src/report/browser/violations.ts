import { listNames } from '../../domain/values/text.js';
import { byId, element, review } from './dom.js';

/** The page is for reading, and `rolegate violations` lists them all. */
const MOST_SHOWN = 200;
const HEADINGS = ['Guardrail', 'Holder', 'Forbidden', 'Clusters', 'Where', 'Through', 'State'];

/** Violations come before everything else on the page, and no filter hides them. */
export function drawViolations(): void {
  if (!review.violations) return;
  const { summary, entries } = review.violations;
  const rows = entries.slice(0, MOST_SHOWN).map(({ guardrail, subject, forbidden, clusters, where, via, state }) => {
    const cells = [guardrail, subject, forbidden, listNames(clusters.map(review.shortName), 5), where, via, state];
    return element(
      'tr',
      {},
      cells.map((cell) => element('td', {}, [element('bdi', {}, [cell])])),
    );
  });
  const head = element(
    'tr',
    {},
    HEADINGS.map((heading) => element('th', { scope: 'col' }, [heading])),
  );
  const table = element('table', { 'aria-labelledby': 'violations-title' }, [
    element('thead', {}, [head]),
    element('tbody', {}, rows),
  ]);
  const rest =
    entries.length > MOST_SHOWN ? ` The first ${MOST_SHOWN} rows are shown, and "rolegate violations" lists all.` : '';
  byId('violations').append(
    element('p', {}, [summary + rest]),
    ...(rows.length > 0 ? [element('div', { class: 'scroll', tabindex: '0' }, [table])] : []),
  );
  byId('violations').hidden = false;
}
