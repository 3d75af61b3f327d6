import { plural } from '../../domain/values/text.js';
import { addFields, showControls } from './controls.js';
import { byId, element, keepingFocus, review } from './dom.js';
import { downloadCsv } from './download.js';
import { drawRequests, drawViolations } from './fixed-tables.js';
import { grantRows, ON_SCREEN } from './grants.js';
import { legend, matrixOf } from './matrix.js';
import { type Column, columnsOf, partedByHub, type Row, rowsIn } from './matrix-data.js';
import { addKeyboard } from './matrix-keyboard.js';
import { onNavigation, record } from './navigation.js';
import { onPageTurn, pageOf } from './pager.js';
import { drawForPaper } from './paper.js';
import { type Selection, select } from './selection.js';
import { summaryCards } from './summary.js';
import { FIRST_PAGES, linkTo, NO_FILTERS, type View, viewOf } from './view.js';

// The review page's script. The build bundles it with all that it imports.

let view = viewOf(review, location.hash);

function drawForScreen({ entries, exact }: Selection, rows: Row[], columns: Column[]): void {
  const [clusters, hub] = partedByHub(columns);
  const filters = { chosen: { ...view, holder: exact.holder ?? view.holder }, choose: filter };
  const table = matrixOf(pageOf('rows', rows, view), [...pageOf('columns', clusters, view), ...hub], filters);
  byId('matrix').replaceChildren(table);
  byId('bindings').replaceChildren(...grantRows(pageOf('entries', entries, view), ON_SCREEN));
}

function render(draw = drawForScreen): void {
  const selection = select(review, view);
  const { exact, entries } = selection;
  const [rows, columns] = [rowsIn(selection, view.show), columnsOf(review, selection.columns, view.group)];
  keepingFocus(byId('count'), () => {
    showControls(view, selection);
    // The summary's counts are complete, which those of a search for text would not be.
    byId('summary').replaceChildren(...(exact.fault || view.q || view.cluster ? [] : summaryCards(exact, view)));
    draw(selection, rows, columns);
    byId('heat-map').hidden = rows.length === 0 || columns.length === 0;
    byId('bindings').hidden = entries.length === 0;
    byId('no-grants').hidden = entries.length > 0;
  });
}

function change(changes: Partial<View>, replaces = false): void {
  view = { ...view, ...changes };
  render();
  // Last, since a browser may refuse this when it comes too often.
  record(linkTo(review, view), { replaces });
}

/** Changes a filter. The one binding that a link in the summary chose has no field, so any other choice clears it. */
function filter(changes: Partial<View>, replaces = false): void {
  change({ source: '', ...FIRST_PAGES, ...changes }, replaces);
}

function followUrl(): void {
  const next = viewOf(review, location.hash);
  if (linkTo(review, next) === linkTo(review, view)) return;
  view = next;
  render();
}

function drawFixedParts(): void {
  const { source, generatedAt, judgedAt, teams, clusters, coverage, warnings } = review;
  const counts = `${review.hasHub ? `${plural(teams.length, 'team')} and ` : ''}${plural(clusters.length, 'cluster')}`;
  const clock = judgedAt ? `, with expiry judged at ${judgedAt}` : '';
  byId('source').textContent = `${counts}, from ${source}, as of ${generatedAt}${clock}.`;
  byId('coverage').textContent = coverage.join(' ');
  const [title, list] = byId('warnings').children;
  byId('warnings').hidden = warnings.length === 0;
  title?.append(`${plural(warnings.length, 'warning')}: there may be access that this page does not show`);
  for (const warning of warnings) list?.append(element('li', {}, [warning]));
  byId('legend').append(...legend());
}

function setPrinting(isPrinting: boolean): void {
  byId<HTMLDetailsElement>('warnings').open = isPrinting;
  render(isPrinting ? drawForPaper : drawForScreen);
}

drawFixedParts();
drawViolations();
drawRequests();
addFields(filter);
render();
addKeyboard(byId('matrix'));
onPageTurn(change);
onNavigation(followUrl);
byId('reset').addEventListener('click', () => filter(NO_FILTERS));
byId('export').addEventListener('click', () => downloadCsv(select(review, view).entries));
byId('print').addEventListener('click', () => window.print());
byId('summary').addEventListener('click', (event) => {
  const link = event.target instanceof Element ? event.target.closest('a') : null;
  // With one of these keys the link opens elsewhere.
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  change(viewOf(review, link.hash));
  byId('bindings-title').focus({ preventScroll: true });
  byId('bindings-title').scrollIntoView();
});
window.addEventListener('beforeprint', () => setPrinting(true));
window.addEventListener('afterprint', () => setPrinting(false));
