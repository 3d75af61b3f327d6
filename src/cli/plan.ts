import { TEAM_REF_RULE } from '../domain/greenhouse/binding-mutation.js';
import { qualifiedName } from '../domain/kubernetes/object.js';
import { describeSubject } from '../domain/review/holdings.js';
import { describePlace } from '../domain/review/places.js';
import {
  type AccessChange,
  type EligibilityChange,
  type ObjectChange,
  type Plan,
  planChange,
} from '../domain/review/plan.js';
import type { PolicyChange } from '../domain/review/plan-policy.js';
import { listNames, plural, printable } from '../domain/values/text.js';
import { readFiles } from '../manifest/files.js';
import { demandClarity, describeEmptiness } from '../manifest/state.js';
import { admitFiles, type ChangeFlags, demandClarityOfOld, sourcesOf } from './change.js';
import { asText, describeFinding, type Located, locate } from './findings.js';
import { paint, printJson, printLines } from './terminal.js';

export interface PlanFlags extends ChangeFlags {
  output: 'text' | 'json' | 'markdown';
}

interface Line {
  sign: '+' | '-' | '~';
  text: string;
}

interface Section {
  title: string;
  access: Line[];
  objects: Line[];
}

const NOTED_RULES = [
  'namespace-not-owned',
  'project-owner-moved',
  'key-without-effect',
  'teamrole-default-edited',
  'team-default-edited',
  'organization-bindings-stay',
  'authz-role-lifts-deny',
];
const SIGNS = { create: '+', ensure: '+', update: '~', delete: '-' } as const;
const COLOURS = { '+': 'green', '-': 'red', '~': 'yellow' } as const;
/** GitHub refuses a comment of more than 65,536 characters. */
const LONGEST_COMMENT = 60_000;

export async function plan(paths: string[], flags: PlanFlags): Promise<number> {
  const sources = sourcesOf(paths, flags);
  const admitted = await admitFiles(sources, await readFiles(sources), flags, {
    prunesByDefault: true,
    contextIsOld: true,
  });
  const { before, after, inventory, oldInventory } = admitted;
  const doubts = inventory.read.length === 0 ? [describeEmptiness(sources)] : [];
  demandClarity(inventory, (doubt) => doubts.push(doubt));
  const known = new Set(doubts);
  if (oldInventory)
    demandClarityOfOld(oldInventory, flags, (doubt) => known.has(doubt) || doubts.push(`In the old state, ${doubt}`));
  const located = locate(admitted);
  const errors = located.filter(({ severity }) => severity === 'error');
  const result =
    errors.length > 0
      ? { clusters: [], eligibility: [], openchoreo: [], notes: [] }
      : planChange(before, after, flags.at ?? Date.now());
  const telling = located.filter(isWorthANote);
  const planned = {
    ...result,
    notes: [
      ...doubts.map((doubt) => `${doubt}.`),
      ...telling.map((finding) => `${finding.kind} ${qualifiedName(finding)}: ${finding.message}.`),
      ...result.notes,
    ],
  };

  if (flags.output === 'json') printJson({ allowed: errors.length === 0, errors, ...planned });
  else printLines((flags.output === 'markdown' ? markdownOf : textOf)(planned, errors));
  return Number(errors.length > 0);
}

/** The warnings that explain why a change does less, or more, than it seems to. */
function isWorthANote({ rule, field }: Located): boolean {
  return NOTED_RULES.includes(rule) || (rule === TEAM_REF_RULE && field === 'spec.teamRefs');
}

function accessLines({ change, subject, teams, permissions, except, via, ...place }: AccessChange): Line[] {
  const where = describePlace(place) + (except ? ` (no change ${listNames(except.map(describePlace))})` : '');
  return permissions.map((permission) => ({
    sign: change === 'gains' ? '+' : '-',
    text: `${describeSubject(subject, teams)} ${change} ${permission} ${where}, through ${via}`,
  }));
}

function eligibilityLines({
  change,
  subject,
  teams,
  permissions,
  cluster,
  terms,
  via,
  ...place
}: EligibilityChange): Line[] {
  const who = `${describeSubject(subject, teams)} ${change === 'gains' ? 'may ask' : 'may no longer ask'}`;
  return permissions.map((permission) => ({
    sign: change === 'gains' ? '+' : '-',
    text: `${who} for ${permission} ${describePlace(place)} on ${cluster}, ${terms}, through ${via}`,
  }));
}

function objectLine(change: ObjectChange): Line {
  return { sign: SIGNS[change.action], text: `${change.action} ${change.kind} ${qualifiedName(change)}` };
}

function policyLine({ entitlement, change, actions, where }: PolicyChange): Line {
  return {
    sign: change === 'gains' || change === 'is no longer denied' ? '+' : '-',
    text: `${entitlement} ${change} ${listNames(actions, 20)} on ${where}`,
  };
}

function sectionsOf({ clusters, eligibility, openchoreo }: Plan): Section[] {
  return [
    ...clusters.map(({ cluster, access, objects }) => ({
      title: cluster,
      access: access.flatMap(accessLines),
      objects: objects.map(objectLine),
    })),
    { title: 'Access on request', access: eligibility.flatMap(eligibilityLines), objects: [] },
    { title: 'OpenChoreo', access: openchoreo.map(policyLine), objects: [] },
  ].filter(({ access, objects }) => access.length + objects.length > 0);
}

function summaryOf({ clusters, eligibility, openchoreo }: Plan): string {
  if (clusters.length + eligibility.length + openchoreo.length === 0) return 'No access changes.';
  const count = (action: string): number =>
    clusters.flatMap(({ objects }) => objects).filter((change) => change.action === action).length;
  const asking = eligibility.length > 0 ? ` ${plural(eligibility.length, 'change')} in what may be asked for.` : '';
  const policy = openchoreo.length > 0 ? ` ${plural(openchoreo.length, 'change')} in OpenChoreo.` : '';
  return `${count('create')} to create, ${count('update')} to update, ${count('delete')} to delete, on ${plural(clusters.length, 'cluster')}.${asking}${policy}`;
}

function textOf(planned: Plan, errors: Located[]): string[] {
  if (errors.length > 0) return [...errors.map(asText), 'The change would be refused, so there is no plan.'];
  const show = ({ sign, text }: Line): string => `  ${paint(COLOURS[sign], sign)} ${printable(text)}`;
  return [
    ...sectionsOf(planned).flatMap(({ title, access, objects }) => [
      paint('bold', printable(title)),
      ...[...access, ...objects].map(show),
      '',
    ]),
    ...planned.notes.map((note) => `${paint('yellow', 'note')}: ${printable(note)}`),
    summaryOf(planned),
  ];
}

/** Users' text stands only in fenced blocks, behind a sign of ours, so it can neither format, link nor mention. */
function markdownOf(planned: Plan, errors: Located[]): string[] {
  const block = (lines: string[]): string[] => ['```diff', ...lines.map(printable), '```', ''];
  const heading = ['### Rolegate plan', ''];
  const refusals = errors.map((error) => `- ${error.file}:${error.line}: ${describeFinding(error)}`);
  const notes = planned.notes.map((note) => `! ${note}`);
  const [lead, warnings] =
    errors.length > 0 ? ['**The change would be refused.**', refusals] : [`**${summaryOf(planned)}**`, notes];
  const show = ({ sign, text }: Line): string => `${sign === '~' ? '!' : sign} ${text}`;
  const parts = [
    ...(warnings.length > 0 ? [block(warnings.slice(0, 100))] : []),
    ...sectionsOf(planned).map(({ title, access, objects }) =>
      block([`@@ ${title} @@`, ...[...access, ...objects].map(show)]),
    ),
  ];
  let room = LONGEST_COMMENT;
  const shown = parts.filter((part) => {
    room -= part.join('\n').length + 1;
    return room >= 0;
  });
  const isCut = shown.length < parts.length || warnings.length > 100;
  return [
    ...heading,
    lead,
    '',
    ...shown.flat(),
    ...(isCut ? ['The rest does not fit in a comment; run `rolegate plan` for all of it.'] : []),
  ];
}
