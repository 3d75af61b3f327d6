import { median, type Row, type Section } from './measure.js';

const HEADING = ['Measure', 'Rolegate', 'Beside', 'Ratio (spread)', 'Target'];

function figure(value: number): string {
  return value.toLocaleString('en', { maximumSignificantDigits: 3 });
}

/** The ratio of each round, or its figure where there is nothing beside it. */
function ratiosOf({ measured, against }: Row): number[] {
  return against ? measured.map((value, round) => value / (against.values[round] ?? Number.NaN)) : measured;
}

function missesTarget(row: Row): boolean {
  const { atLeast = Number.NEGATIVE_INFINITY, atMost = Number.POSITIVE_INFINITY } = row.target ?? {};
  const ratio = median(ratiosOf(row));
  return row.target !== undefined && !(ratio >= atLeast && ratio <= atMost);
}

function cellsOf(row: Row): string[] {
  const { name, unit, measured, against, target: { atLeast, atMost } = {} } = row;
  const ratios = ratiosOf(row);
  const spread = ratios.length > 1 ? ` (${figure(Math.min(...ratios))}–${figure(Math.max(...ratios))})` : '';
  const amount = (values: number[]): string => `${figure(median(values))}${unit}`;
  const bound = atLeast !== undefined ? `≥${figure(atLeast)}` : atMost !== undefined ? `≤${figure(atMost)}` : '';
  const verdict = missesTarget(row) ? `${bound}: **missed**` : bound;
  if (!against) return [name, amount(measured) + spread, '', '', verdict];
  return [
    name,
    amount(measured),
    `${against.name}: ${amount(against.values)}`,
    figure(median(ratios)) + spread,
    verdict,
  ];
}

function markdown(lines: string[][]): string {
  return [HEADING, HEADING.map(() => '---'), ...lines].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

export function tableOf({ rows }: Section): string {
  return markdown(rows.map(cellsOf));
}

/** One table for the manual, from the sections of a whole run by the names of their workloads. */
export function publishedTable(sections: Map<string, Section>): string {
  const isPublished = (row: Row): boolean => !row.isDetail || missesTarget(row);
  return markdown(
    [...sections].flatMap(([name, { rows }]) => [[`**${name}**`], ...rows.filter(isPublished).map(cellsOf)]),
  );
}
