import { isEmptySelector, type LabelSelector, selectorMatches } from '../kubernetes/label-selector.js';
import type { KubeObject, Metadata } from '../kubernetes/object.js';
import { type Reader, readerOf } from '../values/shape.js';
import { isBlank } from '../values/text.js';
import { bindingSchema, legacyBindingSchema } from './binding-schema.js';

/** A TeamRoleBinding of either version, so that each rule is written once. */
export interface Binding {
  metadata: Metadata | undefined;
  /** Where this version keeps what the versions spell differently. */
  fields: { role: string; clusterName: string; labelSelector: string };
  role: string;
  /** v1alpha1's `teamRoleRef`, when it has `roleRef` too. */
  secondRole: string | undefined;
  teamRef: string | undefined;
  teamRefs: readonly string[];
  usernames: readonly string[];
  clusterName: string | undefined;
  /** Never empty: an empty selector does not mean all clusters. */
  labelSelector: LabelSelector | undefined;
  namespaces: readonly string[];
  createNamespaces: boolean;
}

const FIELDS = {
  role: 'spec.teamRoleRef',
  clusterName: 'spec.clusterSelector.clusterName',
  labelSelector: 'spec.clusterSelector.labelSelector',
};
const LEGACY_FIELDS = { role: 'spec.roleRef', clusterName: 'spec.clusterName', labelSelector: 'spec.clusterSelector' };

const readCurrent = readerOf(bindingSchema);
const readLegacy = readerOf(legacyBindingSchema);

export const readBinding: Reader<Binding> = (raw, report) => {
  const { metadata, spec = {} } = readCurrent(raw, report);
  const { clusterName, labelSelector } = spec.clusterSelector ?? {};
  return {
    metadata,
    fields: FIELDS,
    role: spec.teamRoleRef ?? '',
    secondRole: undefined,
    teamRef: isBlank(spec.teamRef) ? undefined : spec.teamRef,
    teamRefs: spec.teamRefs ?? [],
    usernames: spec.usernames ?? [],
    clusterName: isBlank(clusterName) ? undefined : clusterName,
    labelSelector: isEmptySelector(labelSelector) ? undefined : labelSelector,
    namespaces: spec.namespaces ?? [],
    createNamespaces: spec.createNamespaces ?? false,
  };
};

export const readLegacyBinding: Reader<Binding> = (raw, report) => {
  const { metadata, spec = {} } = readLegacy(raw, report);
  const { roleRef, teamRoleRef, clusterName, clusterSelector: labelSelector } = spec;
  const respelled = { ...spec, teamRoleRef: roleRef || teamRoleRef, clusterSelector: { clusterName, labelSelector } };
  return {
    ...readBinding({ metadata, spec: respelled }, report),
    fields: !roleRef && teamRoleRef ? { ...LEGACY_FIELDS, role: FIELDS.role } : LEGACY_FIELDS,
    secondRole: (roleRef && teamRoleRef) || undefined,
  };
};

/** `teamRefs` and then `teamRef`, without blanks or repeats. */
export function teamsOf({ teamRefs, teamRef }: Pick<Binding, 'teamRefs' | 'teamRef'>): string[] {
  const teams = new Set<string>();
  for (const team of teamRefs) if (!isBlank(team)) teams.add(team);
  if (teamRef !== undefined && !isBlank(teamRef)) teams.add(teamRef);
  return [...teams];
}

/** A binding with both a name and a selector is invalid and gains nothing, so either may keep what it has. */
export function selectsCluster(binding: Binding, { metadata }: Pick<KubeObject, 'metadata'>): boolean {
  if (binding.clusterName === metadata.name) return true;
  return binding.labelSelector !== undefined && selectorMatches(binding.labelSelector, metadata.labels);
}
