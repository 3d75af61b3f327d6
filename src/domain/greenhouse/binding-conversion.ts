import { GREENHOUSE } from '../kubernetes/resource-types.js';
import { isAbsent, isObject, type JsonObject } from '../values/json.js';
import { teamsOf } from './binding.js';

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
export function rawTeams({ teamRef, teamRefs }: JsonObject): string[] | undefined {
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
