import { describeHolder, describeTenure, isOpen } from '../../domain/access/entry.js';
import { describePlace } from '../../domain/access/places.js';
import type { Held, RiskFinding } from '../../domain/access/risk-findings.js';
import { qualifiedName } from '../../domain/kubernetes/object.js';
import { subjectKey } from '../../domain/rbac/subject.js';
import { isGain, type Plan } from '../../domain/review/plan.js';
import type { AccessChange, EligibilityChange, ObjectChange } from '../../domain/review/plan-cluster.js';
import type { Extension } from '../../domain/review/plan-extensions.js';
import type { PolicyChange } from '../../domain/review/plan-policy.js';
import { MultiMap } from '../../domain/values/multi-map.js';
import { listNames, plural } from '../../domain/values/text.js';
import { describeClusters, describeRisk } from '../review/wording.js';

export interface Planned extends Plan {
  pending: Held[];
}

export interface PlanLine {
  sign: '+' | '-' | '~' | '!';
  text: string;
}

/** Lines that hold for the same clusters. There is no heading where each line names its own. */
export interface Group {
  heading?: string;
  lines: PlanLine[];
}

export interface Section {
  title: string;
  groups: Group[];
}

const SIGNS = { create: '+', ensure: '+', update: '~', delete: '-' } as const;

/** Most important first. A list of clusters is cut after `mostNames`. */
export function sectionsOf(plan: Planned, mostNames: number): Section[] {
  const { risks, extended, clusters, eligibility, openchoreo, pending } = plan;
  const firstRisk = new Map(risks.map(({ who, via }, index) => [`${who}\n${via}`, index] as const).reverse());
  const rankOf = (change: AccessChange): number => firstRisk.get(`${whoOf(change)}\n${change.via}`) ?? risks.length;
  const changes = (gains: boolean): Group[] => {
    const wanted = (change: AccessChange | PolicyChange): boolean => isGain(change) === gains;
    const held = new Grouping();
    for (const { cluster, access } of clusters)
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
      const group = groups.get(clusters.join()) ?? { heading: headingOf(clusters), lines: [] };
      groups.set(clusters.join(), group);
      group.lines.push(line);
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

function objectLine(change: ObjectChange): PlanLine {
  return { sign: SIGNS[change.action], text: `${change.action} ${change.kind} ${qualifiedName(change)}` };
}

function policyLine(policy: PolicyChange): PlanLine {
  const { entitlement, change, actions, where } = policy;
  return { sign: signOf(policy), text: `${entitlement} ${change} ${listNames(actions, 20)} on ${where}` };
}

export function summarizePlan({ risks, extended, clusters, eligibility, openchoreo }: Plan): string {
  if (risks.length + extended.length + clusters.length + eligibility.length + openchoreo.length === 0)
    return 'No access changes.';
  const objects = clusters.flatMap((cluster) => cluster.objects);
  const count = (action: string): number => objects.filter((change) => change.action === action).length;
  const open = risks.filter(isOpen);
  return [
    open[0] && `${plural(open.length, 'new risk')}, at worst ${open[0].severity}.`,
    open.length < risks.length && `${plural(risks.length - open.length, 'new risk')} accepted.`,
    `${count('create')} to create, ${count('update')} to update, ${count('delete')} to delete, on ${plural(clusters.length, 'cluster')}.`,
    extended.length > 0 && `${plural(extended.length, 'change')} of expiry.`,
    eligibility.length > 0 && `${plural(eligibility.length, 'change')} in what may be asked for.`,
    openchoreo.length > 0 && `${plural(openchoreo.length, 'change')} in OpenChoreo.`,
  ]
    .filter(Boolean)
    .join(' ');
}
