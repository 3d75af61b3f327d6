import { isPattern, UNKNOWN_NAMESPACE } from '../../domain/kubernetes/names.js';
import type { Place } from '../../domain/rbac/places.js';
import { describeTenure, type ReviewEntry } from '../../domain/review/entry.js';
import { plainRows, type RiskRow, riskRows } from '../../domain/review/risk-rows.js';
import { RISKS, SEVERITIES } from '../../domain/risks/catalogue.js';
import { plural, printable } from '../../domain/values/text.js';
import { paint } from '../terminal.js';

/** The grants that `risks` reports, after its filters. */
export interface RiskAnswer {
  risky: ReviewEntry[];
  /** Their role is not known, so they may have any risk. */
  unknown: ReviewEntry[];
  /** They name a role or a ServiceAccount that the member does not have. */
  dangling: ReviewEntry[];
  isFiltered: boolean;
}

interface TextOptions {
  width: number;
  showsAll: boolean;
  /** Whether it is worth saying of a grant that Rolegate does not manage it. */
  showsOrigin: boolean;
  /** False if one cluster is all that was read. */
  showsClusters: boolean;
  isUncertain: boolean;
  footer: string[];
}

const MOST_ROWS = 50;
const MOST_OTHER_ROWS = 10;
const MOST_NAMES = 3;
const MOST_NAMESPACES = 2;
/** The width of the first column, which has the severity. */
const MARGIN = 10;
const COLOURS = { critical: 'red', high: 'yellow' } as const;

/** A summary, the worst grants, and what to do about their risks. */
export function risksText({ risky, unknown, dangling, isFiltered }: RiskAnswer, options: TextOptions): string[] {
  const { width, showsAll, isUncertain, footer } = options;
  const [open, accepted] = [riskRows(risky, { accepted: false }), riskRows(risky, { accepted: true })];
  const paragraph = (text: string): string[] => wrap(text.split(' '), width, '', '');
  const section = (title: string, rows: RiskRow[], most: number, label?: string): string[] => {
    if (rows.length === 0) return [];
    const rest = showsAll ? [] : rows.slice(most);
    return [
      '',
      ...paragraph(title).map((line) => paint('bold', line)),
      ...rows.slice(0, rows.length - rest.length).flatMap((row) => linesOf(row, label, options)),
      ...(rest.length > 0 ? paragraph(describeRest(rest)) : []),
    ];
  };
  const shown = showsAll ? open : open.slice(0, MOST_ROWS);
  const remedies = RISKS.filter(({ id }) => shown.some(({ risks }) => risks.some((risk) => risk.id === id)));
  const besides = [
    accepted.length > 0 && `${grantsIn(accepted)} with accepted risks`,
    unknown.length > 0 && `${plural(unknown.length, 'grant')} of unknown roles`,
    dangling.length > 0 && `${plural(dangling.length, 'dangling grant')}`,
  ].filter(Boolean);
  const none = `No ${accepted.length > 0 ? 'open ' : ''}risk was found${isFiltered ? ' that the filters match' : ''}${isUncertain ? ', but the warnings leave that in doubt' : ''}.`;
  return [
    ...(open.length > 0 ? summaryOf(open, width) : paragraph(none)),
    ...(besides.length > 0 ? paragraph(`Listed further down: ${besides.join(', ')}.`) : []),
    ...section('Worst first:', open, MOST_ROWS),
    ...section('Unknown roles, which may allow anything:', plainRows(unknown), MOST_OTHER_ROWS, 'unknown'),
    ...section(
      'Dangling, so whoever creates the missing name gets the access:',
      plainRows(dangling),
      MOST_OTHER_ROWS,
      'dangling',
    ),
    ...section('Accepted:', accepted, Math.max(MOST_OTHER_ROWS, MOST_ROWS - open.length)),
    ...(remedies.length > 0 ? [''] : []),
    ...remedies.flatMap(({ id, reason, remedy }) => wrap(`${id}: ${reason} ${remedy}`.split(' '), width, '', '  ')),
    '',
    ...footer.flatMap(paragraph),
  ];
}

const countOf = (rows: RiskRow[]): number => rows.reduce((sum, { count }) => sum + count, 0);
const grantsIn = (rows: RiskRow[]): string => plural(countOf(rows), 'grant');

function bySeverity(rows: RiskRow[]): string {
  const counts = SEVERITIES.map((severity) => [
    countOf(rows.filter(({ risks }) => risks[0]?.severity === severity)),
    severity,
  ]);
  return counts.flatMap(([count, severity]) => (count ? `${count} ${severity}` : [])).join(', ');
}

function describeRest(rows: RiskRow[]): string {
  const severities = bySeverity(rows);
  return `${plural(rows.length, 'more row')}, for ${grantsIn(rows)}${severities && ` (${severities})`}. Give --all, or a filter, to see them.`;
}

/** How many grants have each risk, at each severity. */
function summaryOf(rows: RiskRow[], width: number): string[] {
  const lines = SEVERITIES.flatMap((severity) => {
    const counts = RISKS.flatMap(({ id }) => {
      const count = countOf(
        rows.filter(({ risks }) => risks.some((risk) => risk.id === id && risk.severity === severity)),
      );
      return count > 0 ? `${id} ${count}` : [];
    });
    return counts.length > 0 ? labelled(severity, withCommas(counts), width) : [];
  });
  return [...wrap(`${grantsIn(rows)} with open risks: ${bySeverity(rows)}.`.split(' '), width, '', ''), ...lines];
}

/** Who has which risks, and below that, where and through what. */
function linesOf(row: RiskRow, label: string | undefined, options: TextOptions): string[] {
  const { entry, who, risks, sources, places, clusters } = row;
  const { width, showsAll, showsOrigin, showsClusters } = options;
  const some = (word: string, names: string[], most: number): string[] => {
    const shown = showsAll ? names : names.slice(0, most);
    const rest = shown.length < names.length ? [`and ${names.length - shown.length} more`] : [];
    const [first = '', ...others] = [...withCommas(shown), ...rest];
    return [`${word}${first}`, ...others];
  };
  const namespaces = [...new Set(places.map(namespaceOf))];
  const isClusterWide = places.some(({ namespace }) => namespace === undefined);
  const tenure = describeTenure(entry);
  const origin = { managed: '', unmanaged: showsOrigin ? 'not managed' : '', kubernetes: 'built in' }[entry.origin];
  const reasons = [...new Set(risks.flatMap(({ accepted }) => accepted ?? []))];
  const details = [
    [`role ${entry.role}`, ...(isClusterWide ? ['cluster-wide'] : some('in ', namespaces, MOST_NAMESPACES))],
    ...(showsClusters ? [some('on ', clusters, MOST_NAMES)] : []),
    sources.length > 1 && !showsAll ? [`through ${sources.length} bindings`] : some('through ', sources, 1),
    ...[tenure === 'standing' ? '' : tenure, origin].flatMap((text) => (text ? [[text]] : [])),
    ...(entry.dangling ?? []).map((text) => `dangling: ${text}`.split(' ')),
    ...reasons.map((reason) => `accepted because: ${reason}`.split(' ')),
  ];
  const [subjects, ids] = [some('', who, MOST_NAMES), withCommas(risks.map(({ id }) => id))];
  const headline = ids.length > 0 ? [...endingIn(':', subjects), ...ids] : subjects;
  const parts = details.flatMap((words, index) => (index < details.length - 1 ? endingIn(';', words) : words));
  const margin = ' '.repeat(MARGIN + 2);
  return [...labelled(label ?? risks[0]?.severity ?? '', headline, width), ...wrap(parts, width, margin, margin)];
}

function namespaceOf({ namespace = '', namespaceSelector }: Place): string {
  if (namespace === UNKNOWN_NAMESPACE) return 'an unknown namespace';
  if (!isPattern(namespace)) return namespace;
  return `namespaces that match ${namespace}${namespaceSelector ? ` and have the labels ${namespaceSelector}` : ''}`;
}

const withCommas = (items: string[]): string[] =>
  items.map((item, index) => (index < items.length - 1 ? `${item},` : item));
const endingIn = (sign: string, words: string[]): string[] =>
  words.map((word, index) => (index === words.length - 1 ? word + sign : word));

function labelled(label: string, words: string[], width: number): string[] {
  const [first = '', ...others] = wrap(words, width, ' '.repeat(MARGIN), ' '.repeat(MARGIN));
  const colour = label === 'critical' || label === 'high' ? COLOURS[label] : undefined;
  return [(colour ? paint(colour, label) : label) + first.slice(label.length), ...others];
}

/** Fills lines with these parts. A part is cut only if it is longer than a line, so that names can be searched for. */
function wrap(parts: string[], width: number, firstMargin: string, margin: string): string[] {
  const room = width - margin.length;
  const cut = (word: string): string[] => word.match(new RegExp(`.{1,${room}}`, 'gu')) ?? [];
  // A cut can bring any part of a name to the start of a line, so the pieces are escaped again.
  const pieces = parts
    .map(printable)
    .flatMap((part) => (part.length <= room ? part : part.split(' ').flatMap(cut).map(printable)));
  const lines: string[] = [];
  for (const piece of pieces) {
    const last = lines.at(-1);
    if (last !== undefined && last.length + 1 + piece.length <= width) lines[lines.length - 1] = `${last} ${piece}`;
    else lines.push((last === undefined ? firstMargin : margin) + piece);
  }
  return lines;
}
