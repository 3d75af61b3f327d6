import * as z from 'zod';
import { CLUSTER_VIOLATION_FIELDS } from '../greenhouse/cluster.js';
import { type GuardrailStatus, guardrailOf, type StoredGuardrail } from '../guardrails/guardrail.js';
import { GUARDRAIL_VIOLATED } from '../guardrails/violation.js';
import { shortHash } from '../kubernetes/generated-names.js';
import type { KubeObject } from '../kubernetes/object.js';
import {
  type Condition,
  failure,
  type Outcome,
  STANDARD_STATUS,
  statusConditionsSchema,
  withCondition,
} from '../kubernetes/status.js';
import { literal } from '../requests/notification.js';
import { describeFault } from '../values/fault.js';
import { equivalent, type JsonObject, own } from '../values/json.js';
import { ignoreFaults, readerOf } from '../values/shape.js';
import { clip, compareText, listNames, plural } from '../values/text.js';
import { describeEntry, keyOf, STATES, type ViolationEntry } from './listing.js';

// How violations are recorded in the status of Clusters and Guardrails, and what is read back from it.

/** The condition of a Cluster on which some Guardrail holds. Any other Cluster has none. */
const CONDITION = 'GuardrailsMet';
const PARTLY_CHECKED = 'PartlyChecked';
/** How many violations a Cluster's status lists, and how many of those its message names. */
const [MOST_LISTED, MOST_NAMED] = [20, 3];

/** What the controllers have found on one Cluster. */
export interface ClusterCheck {
  /** The Guardrails that hold there, by name, each with its UID and generation. */
  versions: ReadonlyMap<string, string>;
  violations: ViolationEntry[];
  /** Why there may be more violations. */
  gap: string | undefined;
}

export const versionOf = ({ metadata }: KubeObject): string => `${metadata.uid}/${metadata.generation}`;

export function describeEntries(violations: ViolationEntry[]): string {
  const rest = violations.length - MOST_NAMED;
  const named = violations.slice(0, MOST_NAMED).map(describeEntry);
  return [...named, ...(rest > 0 ? [`"rolegate violations --members" lists ${rest} more`] : [])].join('. ');
}

function outcomeOf({ versions, violations, gap }: ClusterCheck): Outcome {
  const partly = gap && `The Cluster is only partly checked: ${clip(gap, 500)}`;
  if (violations.length > 0) {
    const sentences = [plural(violations.length, 'violation'), describeEntries(violations), partly];
    return failure(GUARDRAIL_VIOLATED, sentences.filter(Boolean).join('. '));
  }
  if (partly) return failure(PARTLY_CHECKED, partly);
  return {
    ok: true,
    reason: 'NoViolations',
    message: `Nothing violates the Guardrails that hold here: ${listNames([...versions.keys()].sort())}`,
  };
}

const readStatus = readerOf(
  z.object({ ...STANDARD_STATUS, statusConditions: statusConditionsSchema, ...CLUSTER_VIOLATION_FIELDS }).optional(),
);

/** What a Cluster's status says of its violations. It is absent if that says that no Guardrail holds there. */
export function recordedCheck(
  cluster: KubeObject,
): { condition: Condition; listed: ViolationEntry[]; count: number | undefined } | undefined {
  const { statusConditions, violations, firstViolations = [] } = readStatus(cluster.status, ignoreFaults) ?? {};
  const condition = statusConditions?.conditions?.find(({ type }) => type === CONDITION);
  const listed = firstViolations.map((entry) => ({
    ...entry,
    state: STATES.find((one) => one === entry.state) ?? 'held',
  }));
  return condition && { condition, listed, count: violations };
}

/** The merge patch of a Cluster's status, or `undefined` if the stored status says the same. */
export function nextClusterStatus(
  cluster: KubeObject,
  check: ClusterCheck | undefined,
  { now, keeps }: { now: number; keeps(field: string): boolean },
): JsonObject | undefined {
  const stored = readStatus(cluster.status, ignoreFaults) ?? {};
  const updated = (conditions: Condition[] = []): Condition[] =>
    check
      ? withCondition(conditions, CONDITION, outcomeOf(check), { generation: cluster.metadata.generation, now })
      : conditions.filter(({ type }) => type !== CONDITION);
  const listed = check?.violations.slice(0, MOST_LISTED);
  const wanted: JsonObject = {
    statusConditions: { conditions: updated(stored.statusConditions?.conditions) },
    ...(keeps('conditions') && { conditions: updated(stored.conditions) }),
    ...(keeps('violations') && {
      violations: check?.violations.length,
      firstViolations: listed?.length ? listed : undefined,
    }),
  };
  const changes = Object.entries(wanted).filter(([key, value]) => !equivalent(value, own<unknown>(stored, key)));
  return changes.length > 0 ? Object.fromEntries(changes.map(([key, value]) => [key, value ?? null])) : undefined;
}

type OrganizationEntry = NonNullable<GuardrailStatus['organizations']>[number];

/** One organization's part of a Guardrail's status. It is absent until all of its Clusters are checked against this version. */
export function organizationEntry(
  stored: StoredGuardrail,
  name: string,
  checks: [cluster: string, check: ClusterCheck | undefined][],
): OrganizationEntry | undefined {
  const guardrail = stored.metadata.name;
  if (checks.some(([, check]) => check?.versions.get(guardrail) !== versionOf(stored))) return undefined;
  const partlyChecked = checks.flatMap(([cluster, check]) => (check?.gap ? cluster : [])).sort(compareText);
  return {
    name,
    observedGeneration: stored.metadata.generation,
    violations: checks.flatMap(([, check]) => check?.violations.filter((one) => one.guardrail === guardrail) ?? [])
      .length,
    ...(partlyChecked.length > 0 && { partlyChecked: partlyChecked.slice(0, 10) }),
  };
}

/**
 * The merge patch of a Guardrail's status, or `undefined` if the stored status says the same. `ours` has an entry for
 * each organization that this process handles. Those of the `others` are taken from the stored status.
 */
export function nextGuardrailStatus(
  stored: StoredGuardrail,
  { ours, others }: { ours: OrganizationEntry[]; others: string[] },
  now: number,
): JsonObject | undefined {
  const { generation } = stored.metadata;
  const before = structuredClone(stored.status ?? {}) as GuardrailStatus;
  const theirs = before.organizations?.filter(({ name = '' }) => others.includes(name)) ?? [];
  const organizations = [...ours, ...theirs].sort((left, right) => compareText(left.name ?? '', right.name ?? ''));
  const violations = organizations.reduce((sum, entry) => sum + (entry.violations ?? 0), 0);
  const unchecked = [
    ...organizations.flatMap(({ name, partlyChecked = [] }) => partlyChecked.map((cluster) => `${name}/${cluster}`)),
    ...others
      .filter((name) => !theirs.some((entry) => entry.name === name && entry.observedGeneration === generation))
      .map((name) => `the Clusters of ${name}`),
  ];
  const count = plural(violations, 'violation');
  const checked: Outcome = unchecked[0]
    ? failure(PARTLY_CHECKED, `${count} so far; only partly checked: ${listNames(unchecked)}`)
    : {
        ok: true,
        reason: 'Checked',
        message: organizations[0] ? `${count} on its Clusters` : 'It holds on no Cluster',
      };
  const { fault, enforcement } = guardrailOf(stored);
  const ready: Outcome = fault
    ? failure(
        'InvalidGuardrail',
        `It is invalid, so it removes nothing and holds as ${enforcement}: ${describeFault(fault)}`,
      )
    : { ...checked, ok: true, reason: 'Reconciled' };
  const at = { generation, now };
  const conditions = withCondition(withCondition(before.conditions ?? [], 'Ready', ready, at), 'Checked', checked, at);
  const status = { observedGeneration: generation, violations, organizations, conditions };
  return equivalent(status, before) ? undefined : status;
}

/** What `--notify-url` gets when a Cluster has new violations. */
export function violationNotification(cluster: KubeObject, added: ViolationEntry[], now: number): JsonObject {
  const { namespace: organization, name, uid } = cluster.metadata;
  const lines = added.slice(0, MOST_NAMED).map((entry) => literal(describeEntry(entry)));
  return {
    id: `${uid}/${shortHash(JSON.stringify([now, added.map(keyOf)]), 16)}`,
    text: [`${plural(added.length, 'new violation')} on Cluster ${literal(`${organization}/${name}`)}:`, ...lines].join(
      '\n',
    ),
    violations: { organization, cluster: name, count: added.length, first: added.slice(0, MOST_LISTED) },
  };
}
