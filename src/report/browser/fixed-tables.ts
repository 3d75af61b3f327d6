import { listNames } from '../../domain/values/text.js';
import { byId, element, review } from './dom.js';

// The sections of the page that no filter changes.

interface FixedTable {
  summary: string;
  headings: string[];
  rows: (string | undefined)[][];
  /** The page is for reading, so it shows only so many rows, and names the command that lists all. */
  most: number;
  command: string;
}

function drawSection(id: string, { summary, headings, rows, most, command }: FixedTable): void {
  const cellOf = (text = ''): HTMLElement => element('td', {}, [element('bdi', {}, [text])]);
  const head = headings.map((heading) => element('th', { scope: 'col' }, [heading]));
  const body = rows.slice(0, most).map((cells) => element('tr', {}, cells.map(cellOf)));
  const table = element('table', { 'aria-labelledby': `${id}-title` }, [
    element('thead', {}, [element('tr', {}, head)]),
    element('tbody', {}, body),
  ]);
  const rest = rows.length > most ? ` The first ${most} rows are shown, and "${command}" lists all.` : '';
  byId(id).append(
    element('p', {}, [summary + rest]),
    ...(rows.length > 0 ? [element('div', { class: 'scroll', tabindex: '0' }, [table])] : []),
  );
  byId(id).hidden = false;
}

export function drawViolations(): void {
  if (!review.violations) return;
  const { summary, entries } = review.violations;
  drawSection('violations', {
    summary,
    headings: ['Guardrail', 'Holder', 'Forbidden', 'Clusters', 'Where', 'Through', 'State'],
    rows: entries.map(({ guardrail, subject, forbidden, clusters, where, via, state }) => {
      return [guardrail, subject, forbidden, listNames(clusters.map(review.shortName), 5), where, via, state];
    }),
    most: 200,
    command: 'rolegate violations',
  });
}

export function drawRequests(): void {
  if (!review.requests) return;
  const { summary, rows } = review.requests;
  drawSection('requests', {
    summary,
    headings: ['Request', 'Requester', 'Role', 'Where', 'Reason', 'Approvers', 'Started', 'Outcome'],
    rows: rows.map((row) => {
      const { organization, name, requester, role, clusters, namespaces, reason, approvers, phase } = row;
      const where = namespaces ? `${clusters}: ${namespaces}` : clusters;
      const gone = row.revoked_at ? `Gone at ${row.revoked_at}` : row.started_at && 'Not known to be gone';
      const outcome = [`${phase} at ${row.ended_at}`, gone, row.outlasting].filter(Boolean).join('. ');
      return [`${organization}/${name}`, requester, role, where, reason, approvers, row.started_at ?? 'never', outcome];
    }),
    most: 2000,
    command: 'rolegate requests -o csv',
  });
}
