import { restrictionsOf } from '../grants/grant.js';
import { EXCEPTION_RUNS_OUT } from '../grants/held-back.js';
import { clusterRecords } from '../greenhouse/binding-status.js';
import { GUARDRAIL_VIOLATED } from '../guardrails/violation.js';
import { isBeingDeleted, type KubeObject, qualifiedName } from '../kubernetes/object.js';
import type { State } from '../kubernetes/state.js';
import { subjectKey } from '../rbac/subject.js';
import { haveSameRole, holdingFinder, permissionsBeyond } from '../review/covering.js';
import { type Declaration, isBinding, isStanding } from '../review/declarations.js';
import { describeSource } from '../review/entry.js';
import type { Holding } from '../review/holdings.js';
import { whyBehind } from '../review/hub-status.js';
import { memberHoldings } from '../review/member-holdings.js';
import type { MemberReading } from '../review/members.js';
import { referencedRole } from '../review/referenced-roles.js';
import { memoized } from '../values/collections.js';
import { clip, listNames } from '../values/text.js';
import { type BindingRef, type Candidate, type CandidateOptions, candidatesOn, type Skipped } from './candidates.js';
import { hasOwnAdministrator, type SignIns, signInCheck } from './ways-in.js';

export interface PruneOptions extends CandidateOptions {
  hub: State;
  now: number;
  declarations: Declaration[];
  cluster: KubeObject;
  reading: MemberReading;
  signIns: SignIns;
}

/** A binding that `import` would take, and that must stay. */
export interface Kept extends BindingRef {
  cause: 'not-covered' | 'sign-in' | 'would-return';
  reason: string;
  /** What each subject would lose. */
  missing?: { subject: string; permissions: string[] }[] | undefined;
}

export interface Pruning {
  /** Each with the TeamRoleBindings that give its subjects the same. */
  covered: Map<Candidate, string[]>;
  kept: Kept[];
  skipped: Skipped[];
  /** Once the covered bindings are gone, here or from Git, no person administers the member without Rolegate. */
  removesLastAdministrator: boolean;
}

/** Sorts one member's bindings by whether they can go without anyone losing a permission. */
export function planPruning(options: PruneOptions): Pruning {
  const { cluster, reading, signIns } = options;
  const { candidates, skipped } = candidatesOn(cluster.metadata.name, reading, options);
  const holdingsFor = holdingFinder(rolegatesHoldings(options));
  const whyNeeded = signInCheck(reading, candidates, signIns);
  const [covered, kept]: [Pruning['covered'], Kept[]] = [new Map(), []];
  const going: Candidate[] = [];
  for (const candidate of candidates) {
    const held = new Map(candidate.subjects.map(subjectKey).map((key) => [key, holdingsFor(key, candidate.namespace)]));
    const reason = whyNeeded(candidate);
    const obstacle: Obstacle | undefined = reason
      ? { cause: 'sign-in', reason }
      : (lacks(candidate, held) ?? wouldReturn(candidate));
    if (!obstacle || obstacle.cause === 'would-return') going.push(candidate);
    if (obstacle) kept.push({ ...candidate.ref, ...obstacle });
    else covered.set(candidate, sourcesCovering(candidate, [...held.values()].flat()));
  }
  const removesLastAdministrator =
    hasOwnAdministrator(reading, signIns, []) && !hasOwnAdministrator(reading, signIns, going);
  return { covered, kept, skipped, removesLastAdministrator };
}

/** One of Rolegate's bindings on the member. With `flaw`, it may not last, so it covers nothing. */
type Cover = Holding & { flaw?: string | undefined };

function rolegatesHoldings({ hub, now, declarations, cluster, reading }: PruneOptions): Cover[] {
  const bindings = declarations.filter(isBinding);
  const bySource = new Map(bindings.map((binding) => [describeSource(binding.circumstances.source), binding]));
  const objects = (reading.objects ?? []).filter((object) => !isBeingDeleted(object));
  const holdings = memberHoldings(hub, bindings)(qualifiedName(cluster.metadata), { objects }, []);
  const flawOfBinding = memoized((binding: Declaration) => flawOf(binding, cluster, hub, now) ?? '');
  const all = holdings.flatMap((holding): Cover | [] => {
    const { origin, source, pending } = holding;
    if (origin !== 'managed' || source.kind !== 'TeamRoleBinding') return [];
    if (source.namespace !== cluster.metadata.namespace) return { ...holding, flaw: "is another organization's" };
    const binding = bySource.get(describeSource(source));
    const flaw = (binding && flawOfBinding(binding)) || (pending && `is being revoked (${clip(pending, 200)})`);
    return { ...holding, flaw };
  });

  // An aggregated role loses the rules of a TeamRole when the last binding of that TeamRole ends.
  const lasting = new Set(all.flatMap(({ flaw, role }) => (flaw ? [] : [role])));
  const roles = objects.filter(
    (role) => role.kind === 'ClusterRole' && (role.owner === undefined || lasting.has(role)),
  );
  const lastingRules = memoized((role: KubeObject) => referencedRole(role.metadata.name, roles, reading).rules);
  return all.map((one) => (one.role?.aggregationRule && !one.flaw ? { ...one, rules: lastingRules(one.role) } : one));
}

/** Why a TeamRoleBinding is no ready, standing grant on the Cluster. */
function flawOf(declaration: Declaration, cluster: KubeObject, hub: State, now: number): string | undefined {
  const { stored, circumstances, grantOn } = declaration;
  const { state, cause } = grantOn(cluster);
  if (state !== 'active') return `is ${state === 'frozen' ? 'frozen' : 'being revoked'} (${clip(cause.message, 200)})`;
  if (!isStanding(declaration)) return circumstances.isRequested ? 'is on request' : 'expires';
  const record = clusterRecords(stored).get(cluster.metadata.name);
  // The status says this too, for a caller who may not read Guardrails.
  const violatesAt = (at: number): boolean => restrictionsOf(grantOn(cluster), at).some(({ violation }) => violation);
  if (record?.reason === GUARDRAIL_VIOLATED || violatesAt(now)) return 'violates a Guardrail';
  if (record?.reason === EXCEPTION_RUNS_OUT || violatesAt(Number.POSITIVE_INFINITY))
    return 'rests on an exception to a Guardrail that runs out';
  const trouble =
    whyBehind(stored, hub, { isLive: true, now }) ?? (record ? record.trouble : 'its status does not list the Cluster');
  return trouble === undefined ? undefined : `is not ready (${clip(trouble, 200)})`;
}

/** What a subject with these holdings would lose with the binding. */
function lostWith(candidate: Candidate, held: Holding[]): string[] {
  if (held.some((holding) => haveSameRole(holding, candidate))) return [];
  const { role, rules } = candidate;
  // Having no rules today is no proof that the binding was imported, and an aggregated role may get some at any time.
  const isUnproved = held.length === 0 || (role?.aggregationRule !== undefined && rules.length === 0);
  const lost = permissionsBeyond(candidate, held);
  return lost.length === 0 && isUnproved ? permissionsBeyond({ ...candidate, isRoleUnknown: true }, held) : lost;
}

type Obstacle = Omit<Kept, keyof BindingRef>;

function lacks(candidate: Candidate, held: Map<string, Cover[]>): Obstacle | undefined {
  const missing = [...held].flatMap(([subject, holdings]) => {
    const permissions = lostWith(
      candidate,
      holdings.filter(({ flaw }) => !flaw),
    );
    return permissions.length > 0 ? { subject, permissions } : [];
  });
  const [first] = missing;
  if (!first) return undefined;
  const holdings = held.get(first.subject) ?? [];
  const flawed = lostWith(candidate, holdings).length === 0 ? holdings.find(({ flaw }) => flaw) : undefined;
  const who = listNames(
    missing.map(({ subject }) => subject),
    3,
  );
  const reason = flawed
    ? `${first.subject} has the same only through ${describeSource(flawed.source)}, which ${flawed.flaw}`
    : `${who} would lose ${missing.length > 1 ? 'access, such as ' : ''}${clip(first.permissions.join('; '), 300)}`;
  return { cause: 'not-covered', reason, missing };
}

function sourcesCovering(candidate: Candidate, held: Cover[]): string[] {
  const sound = held.filter(({ flaw }) => !flaw);
  const whole = sound.filter((holding) => lostWith(candidate, [holding]).length === 0);
  const isEnough = candidate.subjects.every((subject) =>
    whole.some(({ subjects }) => subjects.some((other) => subjectKey(other) === subjectKey(subject))),
  );
  return [...new Set((isEnough ? whole : sound).map(({ source }) => source.name))].sort();
}

function wouldReturn({ binding: { maker } }: Candidate): Obstacle | undefined {
  return maker && { cause: 'would-return', reason: `it is covered, but would come back; remove it from ${maker.name}` };
}
