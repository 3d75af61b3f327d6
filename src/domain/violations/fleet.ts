import { bansPermissions, type Guardrail, guardrailsIn, guardrailsOn } from '../guardrails/guardrail.js';
import { hasUnknownRules } from '../guardrails/role-rules.js';
import { unknownTargets } from '../guardrails/unknown-clusters.js';
import { type KubeObject, qualifiedName, splitQualifiedName } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import type { State } from '../kubernetes/state.js';
import { describeObject } from '../rbac/managed.js';
import { HUB } from '../review/entry.js';
import type { MemberReading } from '../review/members.js';
import { heldOrEligible, type Survey } from '../review/survey.js';
import { summarized, type Warning } from '../review/warnings.js';
import { getOrInsert, MultiMap } from '../values/collections.js';
import { describeFault } from '../values/fault.js';
import { canonical } from '../values/json.js';
import { clip, compareText, listNames } from '../values/text.js';
import { compareViolations, type Grantor, keyOf, type ViolationEntry, violationsOn } from './listing.js';
import { recordedCheck } from './status.js';

// The violations of a whole fleet, for `rolegate violations` and the review page.

export interface FleetViolation extends ViolationEntry {
  /** Each `organization/cluster` on which it is the same. */
  clusters: string[];
}

export interface FleetViolations {
  /** The names of the Guardrails that hold on some of the places. */
  guardrails: string[];
  /** Those of the others. */
  unused: string[];
  /** The places on which one of them holds. */
  clusters: string[];
  violations: FleetViolation[];
  /** Why there may be more. */
  warnings: Warning[];
}

export interface FleetOptions {
  members: ReadonlyMap<string, MemberReading> | undefined;
  isLive: boolean;
  /** The caller may not read the hub's Guardrails, so only what the Clusters' status says is known. */
  lacksGuardrails: boolean;
  /** The question is about certain Clusters, and so about none that are unknown. */
  isFiltered: boolean;
}

interface PlaceViolations {
  place: string;
  guardrails: readonly Guardrail[];
  violations: ViolationEntry[];
  warnings: Warning[];
}

const partlyChecked = (place: string, why: string): Warning => ({
  cause: 'unread-member',
  message: `${place} is only partly checked: ${why}`,
  places: [place],
});

/** Adds what the controllers have seen on a member that was not read, which includes its own bindings. */
function withRecorded(part: PlaceViolations, cluster: KubeObject, state: State): PlaceViolations {
  const { place, guardrails } = part;
  const { condition, listed = [], count = 0 } = recordedCheck(cluster) ?? {};
  const isBehind = ({ name }: Guardrail): boolean => {
    const { metadata, status } = state.of(TYPES.Guardrail)?.get('', name) ?? {};
    return status?.observedGeneration !== metadata?.generation;
  };
  const mayHaveMore = condition?.status !== 'True' && (listed.length === 0 || count > listed.length);
  const gap =
    !condition || guardrails.some(isBehind)
      ? 'the controllers have not checked it against the present Guardrails; add --members to read it'
      : mayHaveMore && `its status says: ${clip(condition.message ?? '', 400)}`;
  const recorded = new Set(listed.map(keyOf));
  return {
    ...part,
    violations: [...listed, ...part.violations.filter((entry) => !recorded.has(keyOf(entry)))],
    warnings: gap ? [partlyChecked(place, gap)] : [],
  };
}

/** A role whose rules are unknown may allow what a Guardrail forbids. */
function unknownRoleWarnings(place: string, { on }: Survey, guardrails: readonly Guardrail[]): Warning[] {
  if (!guardrails.some(bansPermissions)) return [];
  const unknown = heldOrEligible(on(place)).filter(({ isRoleUnknown, subjects }) => isRoleUnknown && subjects[0]);
  const roles = [...new Set(unknown.map(({ roleKind, roleName }) => `${roleKind} ${roleName}`))];
  return roles[0] ? [partlyChecked(place, `the rules of ${listNames(roles)} are unknown`)] : [];
}

function onCluster(
  place: string,
  survey: Survey,
  grantors: MultiMap<KubeObject, Grantor>,
  options: FleetOptions,
): PlaceViolations | [] {
  const { state: hub, at: now } = survey;
  const [known, reading] = [hub.of(TYPES.Cluster)?.get(...splitQualifiedName(place)), options.members?.get(place)];
  const cluster = known ?? { metadata: { name: place } };
  // Nothing is known of the labels or the organization of a member that stands for no Cluster.
  const guardrails = known
    ? guardrailsOn(hub, known)
    : guardrailsIn(hub).filter(({ clusterName = place }) => clusterName === place);
  if (guardrails.length === 0 && !(options.lacksGuardrails && recordedCheck(cluster))) return [];
  const violations = violationsOn({ hub, now, cluster, guardrails, grantors: grantors.get(cluster), reading });
  const isRead = reading?.objects && !reading.isFromFiles && !options.lacksGuardrails;
  const part = { place, guardrails, violations, warnings: [] };
  if (known && options.isLive && !isRead) return withRecorded(part, known, hub);
  const blind = reading?.objects ? undefined : guardrails.find((one) => one.handMade && !bansPermissions(one));
  const aboutMember = blind
    ? [partlyChecked(place, `Guardrail ${blind.name} forbids only hand-made bindings, and the member was not read`)]
    : [];
  return { ...part, warnings: [...aboutMember, ...unknownRoleWarnings(place, survey, guardrails)] };
}

/** Files may be only a part of the hub, so a TeamRole or a Team that they lack may well exist there. */
function missingSourceWarnings({ declarations }: Survey, places: ReadonlySet<string>): Warning[] {
  return declarations.flatMap(({ stored, selected, grantOn }): Warning | [] => {
    const { cause, binding, missingTeams } = grantOn();
    const missing =
      cause?.reason === 'TeamRoleNotFound'
        ? `TeamRole ${binding.role}`
        : missingTeams[0] && `Team ${listNames(missingTeams)}`;
    if (!missing || !selected.some((cluster) => places.has(qualifiedName(cluster.metadata)))) return [];
    return {
      cause: 'unresolved',
      message: `${describeObject(stored)} cannot be judged, since the files lack ${missing}`,
    };
  });
}

/** The bindings and policies that select no Cluster of the files. */
function onUnknownClusters({ state: hub, at: now, declarations }: Survey): PlaceViolations[] {
  return declarations.flatMap((grantor) => {
    const { organization, binding, role } = grantor.grantOn();
    if (!role || grantor.selected.length > 0) return [];
    const targets = unknownTargets(binding, guardrailsIn(hub, organization), organization);
    return targets.map(({ cluster, name, guardrail, isUncertain }): PlaceViolations => {
      const place = `${organization}/${name}`;
      const found = violationsOn({ hub, now, cluster, guardrails: [guardrail], grantors: [grantor] });
      const isInDoubt = found[0] ? isUncertain : hasUnknownRules(role);
      const message = `${describeObject(grantor.stored)} may violate Guardrail ${guardrail.name} on ${name}, which the files do not have`;
      return {
        place,
        guardrails: [guardrail],
        violations: isUncertain ? [] : found,
        warnings: isInDoubt ? [{ cause: 'unresolved', message }] : [],
      };
    });
  });
}

export function violationsIn(survey: Survey, options: FleetOptions): FleetViolations {
  const grantors = new MultiMap<KubeObject, Grantor>();
  for (const declaration of survey.declarations.filter(({ grantOn }) => grantOn.mayBeRestricted))
    for (const cluster of declaration.selected) grantors.add(cluster, declaration);
  const parts = [
    ...survey.places
      .filter((place) => place !== HUB && !survey.unknown.has(place))
      .flatMap((place) => onCluster(place, survey, grantors, options)),
    ...(options.isLive || options.isFiltered ? [] : onUnknownClusters(survey)),
  ];

  const byContent = new Map<string, FleetViolation>();
  for (const { place, violations } of parts)
    for (const entry of violations)
      getOrInsert(byContent, canonical(entry), () => ({ ...entry, clusters: [] })).clusters.push(place);
  const guardrails = guardrailsIn(survey.state);
  const [places, used] = [new Set(parts.map(({ place }) => place)), new Set(parts.flatMap((part) => part.guardrails))];
  const namesOf = (some: readonly Guardrail[]): string[] => some.map(({ name }) => name).sort(compareText);
  const invalid = guardrails.flatMap(({ name, fault }): Warning | [] =>
    fault ? { cause: 'unread-input', message: `Guardrail ${name} is invalid: ${describeFault(fault)}` } : [],
  );
  return {
    guardrails: namesOf(guardrails.filter((one) => used.has(one))),
    unused: namesOf(guardrails.filter((one) => !used.has(one))),
    clusters: [...places],
    violations: [...byContent.values()].sort(compareViolations),
    warnings: [
      ...invalid,
      ...summarized(
        options.isLive ? [] : missingSourceWarnings(survey, places),
        'bindings and policies cannot be judged',
      ),
      ...summarized(
        parts.flatMap(({ warnings }) => warnings),
        'places are only partly checked',
      ),
    ],
  };
}
