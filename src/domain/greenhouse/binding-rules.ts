import {
  EXPIRES_AT,
  expiryHasPassed,
  expiryIsReadable,
  expiryOf,
  keysAreSpeltRight,
  keysHaveEffect,
  NAMESPACE_SELECTOR,
} from '../admission/our-keys.js';
import {
  type AdmittedKind,
  type ContentRule,
  type GuardRule,
  type ImmutabilityRule,
  inspectorOf,
  needsCreate,
  OWNED_BY,
  ownerGuard,
  type WarningRule,
} from '../admission/rule.js';
import {
  DNS_LABEL_HINT,
  isDnsLabel,
  isObjectName,
  isPattern,
  isReserved,
  isValidPattern,
  OBJECT_NAME_HINT,
} from '../kubernetes/names.js';
import type { KubeObject } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { parseSelector, selectsNoMoreThan } from '../kubernetes/selector-terms.js';
import { checkLabelSelector } from '../kubernetes/selectors.js';
import { isKnownMissing, listOf, type State } from '../kubernetes/state.js';
import { USER_FACING_ROLES } from '../rbac/built-in.js';
import { meantUsername } from '../rbac/subject.js';
import { acceptanceGuard, acceptanceIsReadable } from '../risks/acceptance.js';
import type { Report } from '../values/fault.js';
import { equivalent } from '../values/json.js';
import { isBlank, quote } from '../values/text.js';
import {
  type Binding,
  bindingSchema,
  legacyBindingSchema,
  readBinding,
  readLegacyBinding,
  scopeOf,
  selectsCluster,
  teamsOf,
} from './binding.js';
import { droppedTeamRefStays, keepStoredSpelling, mergeTeamRef, TEAM_REF_RULE } from './binding-mutation.js';
import { bindingStatusSchema } from './binding-status.js';
import { isSupportGroup } from './labels.js';

const RECREATE = 'create a new binding first, and then delete this one';

const roleIsNamed: ContentRule<Binding> = {
  id: 'binding-role-required',
  check({ role, fields }, report) {
    if (isBlank(role)) report(fields.role, 'a binding needs a role; name a TeamRole in the same namespace');
  },
};

const roleSpellingsAgree: ContentRule<Binding> = {
  id: 'legacy-role-spellings',
  check({ role, secondRole }, report) {
    if (secondRole === undefined || secondRole === role) return;
    const conflict = `${quote(secondRole)} differs from spec.roleRef ${quote(role)}`;
    report('spec.teamRoleRef', `${conflict}; give one of the two, and to change the role, ${RECREATE}`);
  },
};

export const oneClusterSelector: ContentRule<Binding> = {
  id: 'binding-one-selector',
  check({ clusterName, labelSelector, fields }, report) {
    if ((clusterName === undefined) !== (labelSelector === undefined)) return;
    const choice = `${fields.clusterName} or ${fields.labelSelector}`;
    const fault = labelSelector
      ? 'clusters are selected both by name and by label; keep either'
      : 'no cluster is selected, and an empty selector does not mean all; set';
    report('spec.clusterSelector', `${fault} ${choice}`);
  },
};

export const labelSelectorIsValid: ContentRule<Binding> = {
  id: 'binding-label-selector',
  check({ labelSelector, fields }, report) {
    if (labelSelector) checkLabelSelector(labelSelector, fields.labelSelector, report);
  },
};

export const namespacesAreValid: ContentRule<Binding> = {
  id: 'binding-namespace-name',
  check({ namespaces }, report) {
    namespaces.forEach((name, index) => {
      if (isDnsLabel(name) || isValidPattern(name)) return;
      const fault = isPattern(name) ? 'pattern; "*" is the only wildcard, and besides it' : 'name;';
      report(`spec.namespaces[${index}]`, `${quote(name)} is not a namespace ${fault} ${DNS_LABEL_HINT}`, name);
    });
  },
};

const namespaceSelectorIsUsable: ContentRule<Binding> = {
  id: 'binding-namespace-selector',
  check({ metadata, namespaces }, report) {
    const text = metadata?.annotations?.[NAMESPACE_SELECTOR];
    if (text === undefined) return;
    const field = `metadata.annotations[${NAMESPACE_SELECTOR}]`;
    const terms = parseSelector(text);
    if (!Array.isArray(terms))
      report(field, `the selector is unreadable: ${terms.fault}; write it as for kubectl -l, like "team=blue"`, text);
    if (!namespaces.some(isPattern))
      report(field, 'a selector only narrows patterns, and spec.namespaces has none; list one there, such as "*"');
  },
};

function eachTeam({ teamRef, teamRefs }: Binding, visit: (name: string, field: string) => void): void {
  for (const [index, name] of teamRefs.entries()) visit(name, `spec.teamRefs[${index}]`);
  if (teamRef !== undefined) visit(teamRef, 'spec.teamRef');
}

export function checkTeamName(name: string, field: string, report: Report): void {
  if (!isObjectName(name)) report(field, `${quote(name)} is not a Team name; ${OBJECT_NAME_HINT}`, name);
}

const teamNamesAreValid: ContentRule<Binding> = {
  id: 'binding-team-name',
  check: (binding, report) => eachTeam(binding, (name, field) => checkTeamName(name, field, report)),
};

const usernamesAreNotBlank: ContentRule<Binding> = {
  id: 'binding-username',
  check({ usernames }, report) {
    usernames.forEach((name, index) => {
      if (isBlank(name)) report(`spec.usernames[${index}]`, 'a username is blank; fill it in or remove the entry');
    });
  },
};

const roleIsFixed: ImmutabilityRule<Binding> = {
  id: 'binding-role-immutable',
  check({ role, fields }, old, report) {
    if (role === old.role) return;
    report(fields.role, `the role cannot change from ${quote(old.role)} to ${quote(role)}; ${RECREATE}`);
  },
};

const scopeIsFixed: ImmutabilityRule<Binding> = {
  id: 'binding-scope-immutable',
  check({ namespaces }, old, report) {
    if (old.namespaces.length === 0 && namespaces.length > 0) {
      report('spec.namespaces', `a cluster-scoped binding cannot become namespace-scoped; ${RECREATE}`);
    } else if (old.namespaces.length > 0 && namespaces.length === 0) {
      report('spec.namespaces', `a namespace-scoped binding cannot become cluster-scoped; keep one, or ${RECREATE}`);
    }
  },
};

const legacyTeamIsFixed: ImmutabilityRule<Binding> = {
  id: 'legacy-team-immutable',
  check(binding, old, report) {
    // v1alpha1 shows a single team as `teamRef` however it was written, so only a change of the teams counts.
    const gained = binding.teamRef !== undefined && !teamsOf(old).includes(binding.teamRef);
    const lost = old.teamRef !== undefined && !teamsOf(binding).includes(old.teamRef);
    if (gained || lost) {
      report('spec.teamRef', `the team cannot change through v1alpha1; set spec.teamRefs in v1alpha2, or ${RECREATE}`);
    }
  },
};

const namespaceOf = (binding: Binding): string => binding.metadata?.namespace ?? '';

const hasNoSubjects: WarningRule<Binding> = {
  id: 'binding-no-subjects',
  check({ teamRef, teamRefs, usernames }, _context, warn) {
    if (teamRef !== undefined || teamRefs.length > 0 || usernames.length > 0) return;
    warn('spec', 'this binding names no team and no username, so it grants nothing to anyone');
  },
};

const usernameMissesAccount: WarningRule<Binding> = {
  id: 'binding-username-account',
  check({ usernames }, _context, warn) {
    usernames.forEach((name, index) => {
      const field = `spec.usernames[${index}]`;
      const meant = meantUsername(name);
      if (meant) warn(field, `${quote(name, 30)} is no ServiceAccount's username; that is ${quote(meant, 50)}`);
      else if (/^system:serviceaccounts(:|$)/.test(name))
        warn(field, `${quote(name, 45)} is a group, not a user; make it the mappedIdPGroup of a Team`);
    });
  },
};

export const patternIsReserved: WarningRule<Binding> = {
  id: 'binding-pattern-reserved',
  check({ namespaces }, { state }, warn) {
    namespaces.forEach((entry, index) => {
      if (!isPattern(entry) || !isReserved(entry, state.reserved)) return;
      const advice = 'list reserved namespaces by their full names';
      warn(`spec.namespaces[${index}]`, `${quote(entry, 30)} matches nothing; ${advice}`);
    });
  },
};

const teamIsMissing: WarningRule<Binding> = {
  id: 'binding-team-missing',
  check(binding, { state }, warn) {
    eachTeam(binding, (name, field) => {
      if (isBlank(name) || !isKnownMissing(state, TYPES.Team, namespaceOf(binding), name)) return;
      warn(field, `Team ${quote(name, 63)} does not exist yet; it gets access once it does`);
    });
  },
};

export const roleIsMissing: WarningRule<Binding> = {
  id: 'binding-role-missing',
  check(binding, { state }, warn) {
    if (isBlank(binding.role) || !isKnownMissing(state, TYPES.TeamRole, namespaceOf(binding), binding.role)) return;
    const outlook = USER_FACING_ROLES.includes(binding.role)
      ? `for Kubernetes' own role, create it with spec: {clusterRoleRef: ${binding.role}}`
      : 'nothing is granted so far';
    warn(binding.fields.role, `TeamRole ${quote(binding.role, 63)} does not exist yet; ${outlook}`);
  },
};

export const clusterIsMissing: WarningRule<Binding> = {
  id: 'binding-cluster-missing',
  check(binding, { state }, warn) {
    const { clusterName, labelSelector, fields } = binding;
    const clusters = state.of(TYPES.Cluster);
    if (!clusters) return;
    if (clusterName !== undefined) {
      if (clusters.get(namespaceOf(binding), clusterName)) return;
      warn(fields.clusterName, `Cluster ${quote(clusterName, 63)} does not exist yet; nothing is granted so far`);
    } else if (labelSelector) {
      for (const cluster of clusters.list(namespaceOf(binding))) if (selectsCluster(binding, cluster)) return;
      warn(fields.labelSelector, 'no Cluster has the selected labels yet; nothing is granted so far');
    }
  },
};

const ownerIsNoSupportGroup: WarningRule<Binding> = {
  id: 'binding-owner',
  check(binding, { state }, warn) {
    const owner = binding.metadata?.labels?.[OWNED_BY];
    const teams = state.of(TYPES.Team);
    if (owner === undefined || !teams || isSupportGroup(teams.get(namespaceOf(binding), owner))) return;
    warn(`metadata.labels[${OWNED_BY}]`, `${OWNED_BY} names ${quote(owner, 50)}, which is not a support-group Team`);
  },
};

/** Whoever may update a binding chooses its subjects, but not where or how long it applies. */
export const reachGuard: GuardRule<Binding> = {
  id: 'guard-binding-reach',
  onUpdate(binding, old) {
    const changes: string[] = [];
    if (binding.clusterName !== old.clusterName || !equivalent(binding.labelSelector, old.labelSelector)) {
      changes.push('changing the cluster selector');
    }
    const namespaces = new Set(old.namespaces);
    if (binding.namespaces.some((name) => !namespaces.has(name))) changes.push('adding a namespace');
    else if (widensSelector(binding, old)) changes.push(`widening or removing ${NAMESPACE_SELECTOR}`);
    if (binding.createNamespaces && !old.createNamespaces) changes.push('switching on createNamespaces');
    if (endOf(binding) > endOf(old)) changes.push(`extending or removing the expiry (${EXPIRES_AT})`);
    return changes.length > 0 ? needsCreate(TYPES.TeamRoleBinding, old, changes.join(' and ')) : undefined;
  },
};

const hasSelector = ({ metadata }: Binding): boolean => metadata?.annotations?.[NAMESPACE_SELECTOR] !== undefined;

function widensSelector(binding: Binding, old: Binding): boolean {
  // The selector narrows only patterns.
  if (!binding.namespaces.some(isPattern)) return false;
  // Moving the selector to another key counts as removing it, even if that key is read as a misspelling.
  if (hasSelector(old) && !hasSelector(binding)) return true;
  const [now, before] = [scopeOf(binding), scopeOf(old)];
  if (now.patterns.length === 0) return false;
  return before.patterns.length === 0 || !selectsNoMoreThan(now.selector, before.selector);
}

function endOf({ metadata }: Binding): number {
  const expiry = expiryOf(metadata);
  return Number.isNaN(expiry) ? Number.NEGATIVE_INFINITY : expiry;
}

const content = [
  roleIsNamed,
  oneClusterSelector,
  labelSelectorIsValid,
  namespacesAreValid,
  namespaceSelectorIsUsable,
  teamNamesAreValid,
  usernamesAreNotBlank,
  expiryIsReadable,
  keysAreSpeltRight,
  acceptanceIsReadable,
];
const immutable = [roleIsFixed, scopeIsFixed];
const sharedWarnings = [
  hasNoSubjects,
  usernameMissesAccount,
  patternIsReserved,
  teamIsMissing,
  roleIsMissing,
  clusterIsMissing,
  ownerIsNoSupportGroup,
  expiryHasPassed,
  keysHaveEffect({ canExpire: true, selectsNamespaces: true, grants: true }),
];

export const bindingKind: AdmittedKind<Binding> = {
  type: TYPES.TeamRoleBinding,
  schema: bindingSchema,
  read: readBinding,
  status: bindingStatusSchema,
  mutate: mergeTeamRef,
  mutationRule: TEAM_REF_RULE,
  content,
  ifInvalid: ({ metadata }) =>
    Number.isNaN(expiryOf(metadata))
      ? 'an unreadable expiry counts as passed: all access through this binding will be revoked'
      : 'an invalid binding gains nothing: it keeps at most the access that it has now',
  immutable,
  warnings: [droppedTeamRefStays, ...sharedWarnings],
  guards: [reachGuard, ownerGuard(TYPES.TeamRoleBinding), acceptanceGuard(TYPES.TeamRoleBinding)],
};

export const legacyBindingKind: AdmittedKind<Binding> = {
  ...bindingKind,
  type: { ...TYPES.TeamRoleBinding, version: 'v1alpha1' },
  schema: legacyBindingSchema,
  read: readLegacyBinding,
  mutate: keepStoredSpelling,
  content: [roleSpellingsAgree, ...content],
  immutable: [...immutable, legacyTeamIsFixed],
  warnings: sharedWarnings,
};

/** Reads a stored binding as if mutation had run, so a leftover `teamRef` or a blank entry is no fault. */
export const inspectBinding = inspectorOf<Binding>({
  ...bindingKind,
  read(raw, report) {
    const binding = readBinding(raw, report);
    return { ...binding, teamRef: undefined, teamRefs: teamsOf(binding) };
  },
});

/** The Clusters that a binding selects, whether or not it grants anything there. */
export function selectedClusters(stored: KubeObject, state: State): KubeObject[] {
  const binding = inspectBinding(stored).object;
  const { namespace = '' } = stored.metadata;
  if (binding.labelSelector) {
    return [...listOf(state, TYPES.Cluster, namespace)].filter((cluster) => selectsCluster(binding, cluster));
  }
  const named = state.of(TYPES.Cluster)?.get(namespace, binding.clusterName ?? '');
  return named ? [named] : [];
}
