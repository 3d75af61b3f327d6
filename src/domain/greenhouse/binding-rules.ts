import { NAMESPACE_SELECTOR } from '../admission/our-keys.js';
import type { ContentRule, ImmutabilityRule } from '../admission/rule.js';
import { checkLabelSelector } from '../kubernetes/label-selector.js';
import { DNS_LABEL_HINT, isDnsLabel, isObjectName, OBJECT_NAME_HINT } from '../kubernetes/names.js';
import { isPattern, isValidPattern } from '../kubernetes/namespace-pattern.js';
import { parseSelector } from '../kubernetes/selector-text.js';
import { isBlank, quote } from '../values/text.js';
import { type Binding, teamsOf } from './binding.js';

const RECREATE = 'create a new binding first, and then delete this one';

export const roleIsNamed: ContentRule<Binding> = {
  id: 'binding-role-required',
  check({ role, fields }, report) {
    if (isBlank(role)) report(fields.role, 'a binding needs a role; name a TeamRole in the same namespace');
  },
};

export const roleSpellingsAgree: ContentRule<Binding> = {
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
    report(
      'spec.clusterSelector',
      labelSelector
        ? `clusters are selected both by name and by label; keep either ${choice}`
        : `no cluster is selected, and an empty selector does not mean all; set ${choice}`,
    );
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

export const namespaceSelectorIsUsable: ContentRule<Binding> = {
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

export const teamNamesAreValid: ContentRule<Binding> = {
  id: 'binding-team-name',
  check({ teamRef, teamRefs }, report) {
    const fault = (name: string): string => `${quote(name)} is not a Team name; ${OBJECT_NAME_HINT}`;
    teamRefs.forEach((name, index) => {
      if (!isObjectName(name)) report(`spec.teamRefs[${index}]`, fault(name), name);
    });
    if (teamRef !== undefined && !isObjectName(teamRef)) report('spec.teamRef', fault(teamRef), teamRef);
  },
};

export const usernamesAreNotBlank: ContentRule<Binding> = {
  id: 'binding-username',
  check({ usernames }, report) {
    usernames.forEach((name, index) => {
      if (isBlank(name)) report(`spec.usernames[${index}]`, 'a username is blank; fill it in or remove the entry');
    });
  },
};

export const roleIsFixed: ImmutabilityRule<Binding> = {
  id: 'binding-role-immutable',
  check({ role, fields }, old, report) {
    if (role === old.role) return;
    report(fields.role, `the role cannot change from ${quote(old.role)} to ${quote(role)}; ${RECREATE}`);
  },
};

export const scopeIsFixed: ImmutabilityRule<Binding> = {
  id: 'binding-scope-immutable',
  check({ namespaces }, old, report) {
    if (old.namespaces.length === 0 && namespaces.length > 0) {
      report('spec.namespaces', `a cluster-scoped binding cannot become namespace-scoped; ${RECREATE}`);
    } else if (old.namespaces.length > 0 && namespaces.length === 0) {
      report('spec.namespaces', `a namespace-scoped binding cannot become cluster-scoped; keep one, or ${RECREATE}`);
    }
  },
};

export const legacyTeamIsFixed: ImmutabilityRule<Binding> = {
  id: 'legacy-team-immutable',
  check(binding, old, report) {
    // A lone team reads back as teamRef however it was written, so only a change of meaning counts.
    const gained = binding.teamRef !== undefined && !teamsOf(old).includes(binding.teamRef);
    const lost = old.teamRef !== undefined && !teamsOf(binding).includes(old.teamRef);
    if (gained || lost) {
      report('spec.teamRef', `the team cannot change through v1alpha1; set spec.teamRefs in v1alpha2, or ${RECREATE}`);
    }
  },
};
