import { median, type Row, type Section } from './measure.js';

export function figure(value: number): string {
  return value.toLocaleString('en', { maximumSignificantDigits: 3 });
}

function cellsOf({ name, unit, measured, against, target }: Row): string[] {
  const ratios = against ? measured.map((value, round) => value / (against.values[round] ?? Number.NaN)) : measured;
  const spread = ratios.length > 1 ? ` (${figure(Math.min(...ratios))} to ${figure(Math.max(...ratios))})` : '';
  const amount = (values: number[]): string => `${figure(median(values))}${unit}`;
  const { atLeast = Number.NEGATIVE_INFINITY, atMost = Number.POSITIVE_INFINITY } = target ?? {};
  const bound = Number.isFinite(atLeast) ? `≥ ${figure(atLeast)}` : `≤ ${figure(atMost)}`;
  const verdict = target
    ? `${bound}: ${median(ratios) >= atLeast && median(ratios) <= atMost ? 'met' : '**missed**'}`
    : '';
  if (!against) return [name, amount(measured) + spread, '', '', verdict];
  return [
    name,
    amount(measured),
    `${against.name}: ${amount(against.values)}`,
    figure(median(ratios)) + spread,
    verdict,
  ];
}

function markdown([heading = [], ...lines]: string[][]): string {
  return [heading, heading.map(() => '---'), ...lines].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

export function tableOf({ rows }: Section): string {
  return markdown([['Measure', 'Rolegate', 'Beside', 'Ratio (spread)', 'Target'], ...rows.map(cellsOf)]);
}

/** Groups of horizontal bars, on a background of its own so that it reads on light and dark pages. */
export function barChart(title: string, groups: { name: string; bars: { name: string; value: number }[] }[]): string {
  const longest = Math.max(...groups.flatMap(({ bars }) => bars.map(({ value }) => value)));
  const shapes = [`<text x="16" y="26" font-weight="bold">${title}</text>`];
  let y = 36;
  for (const { name, bars } of groups) {
    y += 22;
    shapes.push(`<text x="16" y="${y}" font-weight="bold">${name}</text>`);
    for (const bar of bars) {
      y += 24;
      const width = Math.round((bar.value / longest) * 380);
      shapes.push(
        `<text x="16" y="${y}">${bar.name}</text>`,
        `<rect x="190" y="${y - 14}" width="${width}" height="18" fill="${bar.name === 'Rolegate' ? '#0a58ca' : '#9aa4af'}"/>`,
        `<text x="${196 + width}" y="${y}">${figure(bar.value)}</text>`,
      );
    }
    y += 8;
  }
  const size = `width="640" height="${y + 10}"`;
  return `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="14" role="img">\n<title>${title}</title>\n<rect ${size} fill="#fff"/>\n${shapes.join('\n')}\n</svg>\n`;
}
