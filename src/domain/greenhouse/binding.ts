import * as z from 'zod';
import { misspeltKey, NAMESPACE_SELECTOR } from '../admission/our-keys.js';
import { isDnsLabel, isPattern, isValidPattern, patternReaches, type Reserved } from '../kubernetes/names.js';
import { isBeingDeleted, type KubeObject, type Metadata, objectSchema } from '../kubernetes/object.js';
import { describeTerms, parseSelector, type Term, termsHold } from '../kubernetes/selector-terms.js';
import { isEmptySelector, type LabelSelector, labelSelectorSchema, selectorMatches } from '../kubernetes/selectors.js';
import type { Place } from '../rbac/places.js';
import { memoized } from '../values/collections.js';
import { type Reader, readerOf } from '../values/shape.js';
import { isBlank } from '../values/text.js';

const DESCRIPTION = 'Grants a TeamRole to Teams and users, on some Clusters and optionally only in some namespaces.';

const roleRef = z
  .string()
  .optional()
  .describe('The TeamRole to grant, in the same namespace. Required; cannot change.');
const clusterName = z.string().optional().describe('Selects the one Cluster with this name.');
const labelSelector = labelSelectorSchema.optional().describe('Selects the Clusters with these labels.');
export const clusterSelectorSchema = z.object({ clusterName, labelSelector }).optional();
const inBothVersions = {
  teamRefs: z.array(z.string()).optional().describe('The Teams whose identity provider groups get the role.'),
  usernames: z.array(z.string()).optional().describe('Single users who get the role.'),
  namespaces: z
    .array(z.string())
    .optional()
    .describe(
      'Limits the grant to these namespaces, or patterns such as shop-*. With none it is cluster-wide. That choice cannot change.',
    ),
  createNamespaces: z
    .boolean()
    .optional()
    .describe('Creates listed namespaces that are missing, but none for a pattern. None is ever deleted.'),
};

export const bindingSchema = objectSchema(
  DESCRIPTION,
  z
    .object({
      teamRoleRef: roleRef,
      teamRef: z.string().optional().describe('Deprecated: use teamRefs. It is appended to teamRefs and removed.'),
      clusterSelector: clusterSelectorSchema.describe(
        'Where to grant the role: exactly one of clusterName and labelSelector.',
      ),
      ...inBothVersions,
    })
    .describe('Who gets which role, and where.'),
);

export const legacyBindingSchema = objectSchema(
  `${DESCRIPTION} Deprecated: use v1alpha2.`,
  z
    .object({
      roleRef,
      teamRoleRef: z.string().optional().describe('Another spelling of roleRef.'),
      teamRef: z.string().optional().describe('The Team that gets the role. Cannot change through this version.'),
      clusterName,
      clusterSelector: labelSelector,
      ...inBothVersions,
    })
    .describe('Who gets which role, and where: give exactly one of clusterName and clusterSelector.'),
);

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

export type ClusterSelector = Pick<Binding, 'clusterName' | 'labelSelector'>;

/** A binding with both a name and a selector is invalid and gains nothing, so either may keep what it has. */
export function selectsCluster(binding: ClusterSelector, { metadata }: Pick<KubeObject, 'metadata'>): boolean {
  if (binding.clusterName === metadata.name) return true;
  return binding.labelSelector !== undefined && selectorMatches(binding.labelSelector, metadata.labels);
}

/** The namespaces of a binding that is not cluster-wide. Invalid entries are left out. */
export interface NamespaceScope {
  names: ReadonlySet<string>;
  /** Empty if the selector is unreadable or its key is misspelt: it was meant to narrow them, so they match nothing. */
  patterns: readonly string[];
  /** What the patterns' namespaces must also satisfy. It does not apply to `names`. */
  selector: readonly Term[];
}

export const scopeOf = memoized(readScope);

function readScope({ namespaces, metadata }: Binding): NamespaceScope {
  const names = new Set(namespaces.filter(isDnsLabel));
  const patterns = [...new Set(namespaces.filter(isValidPattern))];
  if (patterns.length === 0) return { names, patterns, selector: [] };
  const text = metadata?.annotations?.[NAMESPACE_SELECTOR];
  const selector = text === undefined ? [] : parseSelector(text);
  const isUnknown = !Array.isArray(selector) || misspeltKey(metadata, NAMESPACE_SELECTOR) !== undefined;
  return isUnknown ? { names, patterns: [], selector: [] } : { names, patterns, selector };
}

export function patternsReach({ patterns }: NamespaceScope, name: string, reserved: Reserved): boolean {
  return patterns.some((pattern) => patternReaches(pattern, name, reserved));
}

/** Whether the patterns and the selector choose this namespace of a member. */
export function selectsNamespace(scope: NamespaceScope, namespace: KubeObject, reserved: Reserved): boolean {
  const { name, labels } = namespace.metadata;
  return !isBeingDeleted(namespace) && patternsReach(scope, name, reserved) && termsHold(scope.selector, labels);
}

/** One entry of a binding's namespaces as a place. The selector narrows only patterns. */
export function placeOf(binding: Binding, namespace: string | undefined): Place {
  const terms = isPattern(namespace ?? '') ? scopeOf(binding).selector : [];
  return { namespace, namespaceSelector: describeTerms(terms) || undefined };
}

/** Where a binding applies, as it is written: each pattern stands in for the namespaces that it will match. */
export function placesOf(binding: Binding): Place[] {
  const { names, patterns } = scopeOf(binding);
  const namespaces = binding.namespaces.length > 0 ? [...names, ...patterns] : [undefined];
  return namespaces.map((namespace) => placeOf(binding, namespace));
}
