import { inspectorOf } from '../admission/content.js';
import { ownerGuard } from '../admission/create-guard.js';
import { expiryHasPassed, expiryIsReadable, expiryOf } from '../admission/expiry.js';
import { keysAreSpeltRight, keysHaveEffect } from '../admission/our-keys.js';
import type { AdmittedKind } from '../admission/rule.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { acceptanceGuard, acceptanceIsReadable } from '../risks/acceptance.js';
import { type Binding, readBinding, readLegacyBinding, teamsOf } from './binding.js';
import { reachGuard } from './binding-guard.js';
import { droppedTeamRefStays, keepStoredSpelling, mergeTeamRef, TEAM_REF_RULE } from './binding-mutation.js';
import * as rules from './binding-rules.js';
import { bindingSchema, bindingStatusSchema, legacyBindingSchema } from './binding-schema.js';
import * as warnings from './binding-warnings.js';

const content = [
  rules.roleIsNamed,
  rules.oneClusterSelector,
  rules.labelSelectorIsValid,
  rules.namespacesAreValid,
  rules.namespaceSelectorIsUsable,
  rules.teamNamesAreValid,
  rules.usernamesAreNotBlank,
  expiryIsReadable,
  keysAreSpeltRight,
  acceptanceIsReadable,
];
const immutable = [rules.roleIsFixed, rules.scopeIsFixed];
const sharedWarnings = [
  warnings.hasNoSubjects,
  warnings.patternIsReserved,
  warnings.teamIsMissing,
  warnings.roleIsMissing,
  warnings.clusterIsMissing,
  warnings.ownerIsNoSupportGroup,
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
  content: [rules.roleSpellingsAgree, ...content],
  immutable: [...immutable, rules.legacyTeamIsFixed],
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
