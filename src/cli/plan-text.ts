import type { Weakening } from '../domain/guardrails/weakening.js';
import { qualifiedName } from '../domain/kubernetes/object.js';
import { describePlace } from '../domain/rbac/places.js';
import { subjectKey } from '../domain/rbac/subject.js';
import { describeHolder, describeTenure, isOpen } from '../domain/review/entry.js';
import { changesNothing, isGain, type Plan } from '../domain/review/plan.js';
import type { AccessChange, EligibilityChange, ObjectChange } from '../domain/review/plan-cluster.js';
import type { Extension, PolicyChange } from '../domain/review/plan-notes.js';
import { describeClusters, describeRisk, type Held, type RiskFinding } from '../domain/review/risk-findings.js';
import { getOrInsert, MultiMap } from '../domain/values/collections.js';
import { clip, listNames, plural, printable } from '../domain/values/text.js';
import { asText, describeFinding, type Located } from './findings.js';
import { paint } from './terminal.js';

export interface Planned extends Omit<Plan, 'warnings' | 'touched'> {
  pending: Held[];
  /** The change may do more than the plan shows. */
  isUncertain: boolean;
  /** What was read of the members, if anything. */
  membersRead?: string | undefined;
}

interface PlanLine {
  sign: '+' | '-' | '~' | '!';
  text: string;
}

/** Lines that hold for the same clusters. There is no heading where each line names its own. */
interface Group {
  heading?: string;
  lines: PlanLine[];
}

interface Section {
  title: string;
  groups: Group[];
}

const SIGNS = { create: '+', ensure: '+', update: '~', delete: '-' } as const;

/** Most important first. A list of clusters is cut after `mostNames`. */
function sectionsOf(plan: Planned, mostNames: number): Section[] {
  const { risks, extended, clusters, unknownClusters, eligibility, openchoreo, pending } = plan;
  const firstRisk = new Map(risks.map(({ who, via }, index) => [`${who}\n${via}`, index] as const).reverse());
  const rankOf = (change: AccessChange): number => firstRisk.get(`${whoOf(change)}\n${change.via}`) ?? risks.length;
  const changes = (gains: boolean): Group[] => {
    const wanted = (change: AccessChange | PolicyChange): boolean => isGain(change) === gains;
    const held = new Grouping();
    for (const { cluster, access } of [...clusters, ...unknownClusters])
      for (const change of access.filter(wanted)) held.add(cluster, accessLines(change), rankOf(change));
    const asked = new Grouping();
    for (const change of eligibility.filter(wanted))
      asked.add(change.cluster, eligibilityLines(change), rankOf(change));
    return [
      ...held.groups((names) => describeClusters(names, mostNames)),
      { heading: 'For longer', lines: gains ? extended.map(extensionLine) : [] },
      ...asked.groups((names) => `On request: ${describeClusters(names, mostNames)}`),
      { heading: 'OpenChoreo', lines: openchoreo.filter(wanted).map(policyLine) },
    ];
  };
  const objects = new Grouping();
  for (const { cluster, objects: written } of clusters) objects.add(cluster, written.map(objectLine), 0);
  const riskLine = (risk: RiskFinding): PlanLine => ({ sign: '!', text: describeRisk(risk, mostNames) });
  return [
    { title: 'Weaker guardrails', groups: [{ lines: plan.weakened.map(weakeningLine) }] },
    { title: 'New risks', groups: [{ lines: risks.map(riskLine) }] },
    { title: 'Gains', groups: changes(true) },
    { title: 'Losses', groups: changes(false) },
    {
      title: 'Revocations that are still pending',
      groups: [{ lines: pending.map((held) => pendingLine(held, mostNames)) }],
    },
    { title: 'RBAC objects', groups: objects.groups((names) => describeClusters(names, mostNames)) },
  ]
    .map(({ title, groups }) => ({ title, groups: groups.filter(({ lines }) => lines.length > 0) }))
    .filter(({ groups }) => groups.length > 0);
}

/** Says each line once, under all the clusters for which it holds. */
class Grouping {
  readonly #lines = new Map<string, { line: PlanLine; rank: number }>();
  readonly #clusters = new MultiMap<string, string>();

  add(cluster: string, lines: PlanLine[], rank: number): void {
    for (const line of lines) {
      this.#lines.set(line.text, { line, rank });
      this.#clusters.add(line.text, cluster);
    }
  }

  groups(headingOf: (clusters: string[]) => string): Group[] {
    const groups = new Map<string, Group>();
    for (const { line } of [...this.#lines.values()].sort((left, right) => left.rank - right.rank)) {
      const clusters = [...this.#clusters.get(line.text)];
      getOrInsert(groups, clusters.join(), () => ({ heading: headingOf(clusters), lines: [] })).lines.push(line);
    }
    return [...groups.values()];
  }
}

const whoOf = ({ subject, teams }: AccessChange): string => describeHolder({ key: subjectKey(subject), teams });
const signOf = (change: AccessChange | PolicyChange): PlanLine['sign'] => (isGain(change) ? '+' : '-');

function accessLines(access: AccessChange): PlanLine[] {
  const { change, permissions, except, via } = access;
  const where = describePlace(access) + (except ? ` (no change ${listNames(except.map(describePlace))})` : '');
  return permissions.map((permission) => ({
    sign: signOf(access),
    text: `${whoOf(access)} ${change} ${permission} ${where}, through ${via}`,
  }));
}

function eligibilityLines(access: EligibilityChange): PlanLine[] {
  const who = `${whoOf(access)} ${isGain(access) ? 'may ask' : 'may no longer ask'}`;
  return access.permissions.map((permission) => ({
    sign: signOf(access),
    text: `${who} for ${permission} ${describePlace(access)}, ${access.terms}, through ${access.via}`,
  }));
}

function weakeningLine({ guardrail, changes }: Weakening): PlanLine {
  return { sign: '!', text: `Guardrail ${guardrail} ${changes.join(', and ')}` };
}

function extensionLine({ via, wasToExpireAt, expiresAt }: Extension): PlanLine {
  const [was, is] = [wasToExpireAt, expiresAt].map((time) => describeTenure({ expiresAt: time }));
  return { sign: '+', text: `${via} was ${was}, and is now ${is}` };
}

function pendingLine({ who, role, where, clusters, via, pending }: Held, mostNames: number): PlanLine {
  return {
    sign: '!',
    text: `${who} still has ${role} (${where}) on ${describeClusters(clusters, mostNames)}, through ${via}. ${pending}`,
  };
}

function errorLine(error: Located): PlanLine {
  return { sign: '-', text: `${error.file}:${error.line}: ${describeFinding(error)}` };
}

function objectLine(change: ObjectChange): PlanLine {
  return { sign: SIGNS[change.action], text: `${change.action} ${change.kind} ${qualifiedName(change)}` };
}

function policyLine(policy: PolicyChange): PlanLine {
  const { entitlement, change, actions, where } = policy;
  return { sign: signOf(policy), text: `${entitlement} ${change} ${listNames(actions, 20)} on ${where}` };
}

function summarizePlan(plan: Planned): string {
  const lead = plan.weakened[0] ? `The change weakens ${plural(plan.weakened.length, 'Guardrail')}. ` : '';
  return lead + summarizeAccess(plan);
}

function summarizeAccess(plan: Planned): string {
  const { risks, extended, clusters, eligibility, openchoreo, isUncertain } = plan;
  const onUnknown = plan.unknownClusters.flatMap(({ access }) => access);
  if (changesNothing(plan))
    return isUncertain ? 'No access change was found, but the notes leave that in doubt.' : 'No access changes.';
  const objects = clusters.flatMap((cluster) => cluster.objects);
  const count = (action: string): number => objects.filter((change) => change.action === action).length;
  const open = risks.filter(isOpen);
  const changesAccess = [
    risks,
    extended,
    onUnknown,
    eligibility,
    openchoreo,
    ...clusters.map(({ access }) => access),
  ].some(({ length }) => length > 0);
  const against = `against ${plan.membersRead}`;
  return [
    plan.membersRead &&
      !changesAccess &&
      (isUncertain
        ? `No access change was found ${against}, but the notes leave that in doubt.`
        : `No access changes, ${against}.`),
    open[0] && `${plural(open.length, 'new risk')}, at worst ${open[0].severity}.`,
    open.length < risks.length && `${plural(risks.length - open.length, 'new risk')} accepted.`,
    plan.widenedAcceptances.length > 0 && 'An earlier acceptance now covers more.',
    `${count('create')} to create, ${count('update')} to update, ${count('delete')} to delete, on ${plural(clusters.length, 'cluster')}.`,
    onUnknown.length > 0 && `${plural(onUnknown.length, 'change')} on Clusters that are not known.`,
    extended.length > 0 && `${plural(extended.length, 'change')} of expiry.`,
    eligibility.length > 0 && `${plural(eligibility.length, 'change')} in what may be asked for.`,
    openchoreo.length > 0 && `${plural(openchoreo.length, 'change')} in OpenChoreo.`,
  ]
    .filter(Boolean)
    .join(' ');
}

/** GitHub refuses a comment of more than 65,536 characters. */
const LONGEST_COMMENT = 60_000;
const LONGEST_LINE = 1000;
const MOST_CLUSTER_NAMES = 10;
/** How many notes come before the gains. The others come last, so that they cannot push a gain out of the comment. */
const LEADING_NOTES = 10;

const sectionOf = (title: string, lines: PlanLine[]): Section[] =>
  lines.length > 0 ? [{ title, groups: [{ lines }] }] : [];

function orderedSections(planned: Planned, errors: Located[]): Section[] {
  if (errors.length > 0) return sectionOf('Errors', errors.map(errorLine));
  const notes = planned.notes.map((text): PlanLine => ({ sign: '!', text }));
  const sections = sectionsOf(planned, MOST_CLUSTER_NAMES);
  sections.splice(
    Number(planned.weakened.length > 0) + Number(planned.risks.length > 0),
    0,
    ...sectionOf('Notes', notes.slice(0, LEADING_NOTES)),
  );
  return [...sections, ...sectionOf('More notes', notes.slice(LEADING_NOTES))];
}

/** Users' text appears only in fenced blocks, behind a sign of ours, so it can neither format, link nor mention. */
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
