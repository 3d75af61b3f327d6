import type { Mutator, WarningRule } from '../admission/rule.js';
import { LAST_APPLIED, managersOf, managesField } from '../kubernetes/object.js';
import { GREENHOUSE } from '../kubernetes/resource-types.js';
import type { Report } from '../values/fault.js';
import { dig, equivalent, isAbsent, isObject, type JsonObject, parseOrUndefined } from '../values/json.js';
import { clip, isBlank, printable } from '../values/text.js';
import { type Binding, teamsOf } from './binding.js';

export const CURRENT_VERSION = `${GREENHOUSE}/v1alpha2`;
export const LEGACY_VERSION = `${GREENHOUSE}/v1alpha1`;

/**
 * Converts a TeamRoleBinding to the other version. Server-side apply sends partial objects, so this maps what is
 * there, adds nothing and validates nothing.
 */
export function convertBinding(object: JsonObject, apiVersion: string, { lacksTeamRefs = false } = {}): JsonObject {
  if (object.apiVersion === apiVersion) return object;
  if (!isObject(object.spec)) return { ...object, apiVersion };
  return {
    ...object,
    apiVersion,
    spec:
      apiVersion === LEGACY_VERSION
        ? toLegacy(object.spec)
        : toCurrent(lacksTeamRefs ? object.spec : withMergedTeams(object.spec)),
  };
}

/** The teams of a raw spec, or `undefined` if they cannot be read. */
function rawTeams({ teamRef, teamRefs }: JsonObject): string[] | undefined {
  const listed = teamRefs ?? [];
  if (!Array.isArray(listed) || !listed.every(isTextOrAbsent) || !isTextOrAbsent(teamRef)) return undefined;
  return teamsOf({ teamRefs: listed.map((team) => team ?? ''), teamRef: teamRef ?? undefined });
}

function isTextOrAbsent(value: unknown): value is string | null | undefined {
  return isAbsent(value) || typeof value === 'string';
}

/** The spec with `teamRef` merged into `teamRefs`, or the spec itself if it is merged already or unreadable. */
export function withMergedTeams(spec: JsonObject): JsonObject {
  const teams = rawTeams(spec);
  if (!teams) return spec;
  const listed = Array.isArray(spec.teamRefs) ? spec.teamRefs : [];
  const listIsRight = teams.length === listed.length && teams.every((team, index) => team === listed[index]);
  if (listIsRight && spec.teamRef === undefined) return spec;
  const { teamRef: _merged, ...rest } = spec;
  if (!listIsRight) rest.teamRefs = teams;
  return rest;
}

function toCurrent(spec: JsonObject): JsonObject {
  const { roleRef, teamRoleRef, clusterName, clusterSelector: labelSelector, ...rest } = spec;
  const selector = present({ clusterName, labelSelector });
  const clusterSelector = Object.keys(selector).length > 0 ? selector : undefined;
  return { ...rest, ...present({ teamRoleRef: roleRef || (teamRoleRef ?? roleRef), clusterSelector }) };
}

function toLegacy(spec: JsonObject): JsonObject {
  const { teamRoleRef, clusterSelector, ...rest } = withMergedTeams(spec);
  const { clusterName, labelSelector } = isObject(clusterSelector)
    ? clusterSelector
    : { labelSelector: clusterSelector };
  const teams = rawTeams(rest);
  if (teams?.length === 1) {
    delete rest.teamRefs;
    rest.teamRef = teams[0];
  }
  return { ...rest, ...present({ roleRef: teamRoleRef, clusterName, clusterSelector: labelSelector }) };
}

function present(fields: JsonObject): JsonObject {
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => !isAbsent(value)));
}

export const TEAM_REF_RULE = 'deprecated-team-ref';

const DEPRECATED = 'spec.teamRef is deprecated and was merged into spec.teamRefs; list the teams there instead';

const REMOVES_NOBODY = 'teamRef removes nobody; set spec.teamRefs to the full list';

/**
 * Moves `teamRef` into `teamRefs`. The chart's `matchConditions` skip the calls for which this does nothing, so a
 * change here needs one there.
 */
export const mergeTeamRef: Mutator = (object, old, warn, { lacksTeamRefs }) => {
  if (!isObject(object.spec) || lacksTeamRefs) return object;
  const spec = withMergedTeams(object.spec);
  if (spec === object.spec) return object;
  const { teamRef } = object.spec;
  if (typeof teamRef === 'string' && !isBlank(teamRef)) {
    warn('spec.teamRef', DEPRECATED);
    const others = (rawTeams(spec) ?? []).filter((team) => team !== teamRef);
    if (old) warnStaying(others, REMOVES_NOBODY, warn);
  }
  return { ...object, spec };
};

/**
 * Warns that removing `teamRef` from a manifest removes no team. This is not left to the mutation, because such an
 * update needs no patch and the API server may skip `/mutate` for it.
 */
export const droppedTeamRefStays: WarningRule<Binding> = {
  id: TEAM_REF_RULE,
  check(binding, _context, warn, old) {
    if (old) warnStaying(leftByDroppedTeamRef(binding, old), REMOVES_NOBODY, warn);
  },
};

/**
 * v1alpha1 has two spellings for the role and for a lone team, and reads back in one. A manifest in the other would
 * count as a change on every apply, so an update that means the same keeps the stored spelling.
 */
export const keepStoredSpelling: Mutator = (object, old, warn) => {
  const stored = old?.spec;
  if (!isObject(object.spec) || !isObject(stored)) return object;
  const spec = { ...object.spec };
  const roleOf = ({ roleRef, teamRoleRef }: JsonObject): unknown[] =>
    [...new Set([roleRef, teamRoleRef])].filter(Boolean);
  if (roleOf(spec).length === 1 && equivalent(roleOf(spec), roleOf(stored))) {
    copyFields(stored, spec, ['roleRef', 'teamRoleRef']);
  }
  const teams = rawTeams(spec);
  const storedTeams = rawTeams(stored);
  if (teams && storedTeams && equivalent(teams, storedTeams)) {
    copyFields(stored, spec, ['teamRef', 'teamRefs']);
  } else if (Array.isArray(spec.teamRefs) && spec.teamRef === stored.teamRef && !spec.teamRefs.includes(spec.teamRef)) {
    warnStaying([spec.teamRef], 'v1alpha1 keeps teamRef; set spec.teamRefs in v1alpha2', warn);
  }
  return { ...object, spec };
};

function copyFields(from: JsonObject, to: JsonObject, keys: string[]): void {
  for (const key of keys) {
    if (from[key] === undefined) delete to[key];
    else to[key] = from[key];
  }
}

/**
 * The teams that keep their access although a re-applied manifest has dropped `teamRef`. The webhook wrote their
 * entries in `teamRefs`, so no apply removes them.
 */
function leftByDroppedTeamRef(object: Binding, old: Binding): unknown[] {
  const teams: unknown[] = [...object.teamRefs];
  const [before, after] = [old, object].map(({ metadata }) => metadata?.annotations?.[LAST_APPLIED]);
  if (before !== undefined && after !== undefined && before !== after) {
    const wanted = dig(parseOrUndefined(after), 'spec');
    const replacement = dig(wanted, 'teamRef');
    // The manifest has another `teamRef`, so `mergeTeamRef` has warned already.
    if (typeof replacement === 'string' && !isBlank(replacement)) return [];
    const dropped = dig(parseOrUndefined(before), 'spec', 'teamRef');
    const stillWanted = isObject(wanted) && rawTeams(wanted)?.some((team) => team === dropped);
    if (!stillWanted && teams.includes(dropped)) return [dropped];
  }
  // Server-side apply records only which fields a manifest had, not their values.
  const stillSetting = new Set([...appliersOf(object, 'teamRef'), ...appliersOf(object, 'teamRefs')]);
  return appliersOf(old, 'teamRef').some((manager) => !stillSetting.has(manager)) ? teams : [];
}

/** The managers that have set a field of the spec by server-side apply. */
function appliersOf({ metadata }: Binding, field: string): unknown[] {
  const entries = managersOf(metadata).filter(
    (entry) => entry.operation === 'Apply' && managesField(entry, 'spec', field),
  );
  return entries.map(({ manager }) => manager);
}

/** Names every team, over as many lines as that takes. */
function warnStaying(teams: unknown[], advice: string, warn: Report): void {
  const NAMES_PER_LINE = 36;
  let line = '';
  const flush = (): void => warn('spec.teamRefs', `Still has access: ${line} (${advice})`);
  for (const team of teams) {
    if (typeof team !== 'string' || isBlank(team)) continue;
    const name = printable(clip(team, 100));
    if (name.length > NAMES_PER_LINE) {
      warn('spec.teamRefs', `Still has access: ${name}`);
      line ||= 'see above';
    } else if (line.length + name.length > NAMES_PER_LINE) {
      flush();
      line = name;
    } else line = line === '' ? name : `${line}, ${name}`;
  }
  if (line !== '') flush();
}
