import { clip, plural, printable } from '../../domain/values/text.js';
import { describeFinding, type Located } from '../findings.js';
import { type PlanLine, type Planned, type Section, sectionsOf, summarizePlan } from './sections.js';

/** GitHub refuses a comment of more than 65,536 characters. */
const LONGEST_COMMENT = 60_000;
const LONGEST_LINE = 1000;
const MOST_CLUSTER_NAMES = 10;
/** So many notes come before the gains. The others must not push a gain out. */
const LEADING_NOTES = 10;

const sectionOf = (title: string, lines: PlanLine[]): Section[] =>
  lines.length > 0 ? [{ title, groups: [{ lines }] }] : [];

function orderedSections(planned: Planned, errors: Located[]): Section[] {
  if (errors.length > 0)
    return sectionOf(
      'Errors',
      errors.map((error) => ({ sign: '-', text: `${error.file}:${error.line}: ${describeFinding(error)}` })),
    );
  const notes = planned.notes.map((text): PlanLine => ({ sign: '!', text }));
  const sections = sectionsOf(planned, MOST_CLUSTER_NAMES);
  sections.splice(Number(planned.risks.length > 0), 0, ...sectionOf('Notes', notes.slice(0, LEADING_NOTES)));
  return [...sections, ...sectionOf('More notes', notes.slice(LEADING_NOTES))];
}

/** Users' text stands only in fenced blocks, behind a sign of ours, so it can neither format, link nor mention. */
export function markdownOf(planned: Planned, errors: Located[]): string[] {
  const lead = errors.length > 0 ? 'The change would be refused.' : summarizePlan(planned);
  const comment = ['### Rolegate plan', '', `**${lead}**`, ''];
  const shown = (text: string): string => clip(printable(text), LONGEST_LINE);
  const omissions: string[] = [];
  let room = LONGEST_COMMENT;
  for (const { title, groups } of orderedSections(planned, errors)) {
    const block: string[] = [];
    let omitted = 0;
    for (const { heading, lines } of groups) {
      for (const [index, { sign, text }] of lines.entries()) {
        const next = [
          ...(heading && index === 0 ? [`@@ ${shown(heading)} @@`] : []),
          `${sign === '~' ? '!' : sign} ${shown(text)}`,
        ];
        room -= Buffer.byteLength(next.join('\n')) + 1;
        if (room >= 0) block.push(...next);
        else omitted++;
      }
    }
    if (block.length > 0) comment.push(`#### ${title}`, '', '```diff', block.join('\n'), '```', '');
    if (omitted > 0) omissions.push(`${plural(omitted, 'line')} of "${title}"`);
  }
  if (omissions.length > 0)
    comment.push(`The rest does not fit in a comment: ${omissions.join(', ')}. Run \`rolegate plan\` for all of it.`);
  return comment;
}
