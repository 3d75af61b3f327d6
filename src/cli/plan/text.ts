import { printable } from '../../domain/values/text.js';
import { asText, type Located } from '../findings.js';
import { paint } from '../terminal.js';
import { type Group, type Planned, sectionsOf, summarizePlan } from './sections.js';

const COLOURS = { '+': 'green', '-': 'red', '~': 'yellow', '!': 'red' } as const;

export function textOf(planned: Planned, errors: Located[]): string[] {
  if (errors.length > 0) return [...errors.map(asText), 'The change would be refused, so there is no plan.'];
  const show = ({ heading, lines }: Group): string[] => [
    ...(heading ? [`  ${printable(heading)}`] : []),
    ...lines.map(({ sign, text }) => `${heading ? '    ' : '  '}${paint(COLOURS[sign], sign)} ${printable(text)}`),
  ];
  return [
    ...sectionsOf(planned, Number.POSITIVE_INFINITY).flatMap(({ title, groups }) => [
      paint('bold', title),
      ...groups.flatMap(show),
      '',
    ]),
    ...planned.notes.map((note) => `${paint('yellow', 'note')}: ${printable(note)}`),
    summarizePlan(planned),
  ];
}
