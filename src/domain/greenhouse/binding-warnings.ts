import type { WarningRule } from '../admission/rule.js';
import { isPattern, isReserved } from '../kubernetes/namespace-pattern.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { isKnownMissing } from '../kubernetes/state.js';
import { isBlank, quote } from '../values/text.js';
import { type Binding, selectsCluster } from './binding.js';
import { isSupportGroup, OWNED_BY } from './labels.js';

const namespaceOf = (binding: Binding): string => binding.metadata?.namespace ?? '';

export const hasNoSubjects: WarningRule<Binding> = {
  id: 'binding-no-subjects',
  check({ teamRef, teamRefs, usernames }, _context, warn) {
    if (teamRef !== undefined || teamRefs.length > 0 || usernames.length > 0) return;
    warn('spec', 'this binding names no team and no username, so it grants nothing to anyone');
  },
};

export const patternIsReserved: WarningRule<Binding> = {
  id: 'binding-pattern-reserved',
  check({ namespaces }, { state }, warn) {
    namespaces.forEach((entry, index) => {
      if (!isPattern(entry) || !isReserved(entry, state.reserved)) return;
      warn(
        `spec.namespaces[${index}]`,
        `${quote(entry, 30)} matches nothing; list reserved namespaces by their full names`,
      );
    });
  },
};

export const teamIsMissing: WarningRule<Binding> = {
  id: 'binding-team-missing',
  check(binding, { state }, warn) {
    const teams = state.of(TYPES.Team);
    if (!teams) return;
    const isMissing = (name: string): boolean => !isBlank(name) && !teams.get(namespaceOf(binding), name);
    const text = (name: string): string => `Team ${quote(name, 63)} does not exist yet; it gets access once it does`;
    binding.teamRefs.forEach((name, index) => {
      if (isMissing(name)) warn(`spec.teamRefs[${index}]`, text(name));
    });
    if (binding.teamRef !== undefined && isMissing(binding.teamRef)) warn('spec.teamRef', text(binding.teamRef));
  },
};

export const roleIsMissing: WarningRule<Binding> = {
  id: 'binding-role-missing',
  check(binding, { state }, warn) {
    if (isBlank(binding.role) || !isKnownMissing(state, TYPES.TeamRole, namespaceOf(binding), binding.role)) return;
    warn(binding.fields.role, `TeamRole ${quote(binding.role, 63)} does not exist yet; nothing is granted so far`);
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

export const ownerIsNoSupportGroup: WarningRule<Binding> = {
  id: 'binding-owner',
  check(binding, { state }, warn) {
    const owner = binding.metadata?.labels?.[OWNED_BY];
    const teams = state.of(TYPES.Team);
    if (owner === undefined || !teams || isSupportGroup(teams.get(namespaceOf(binding), owner))) return;
    warn(`metadata.labels[${OWNED_BY}]`, `${OWNED_BY} names ${quote(owner, 50)}, which is not a support-group Team`);
  },
};
