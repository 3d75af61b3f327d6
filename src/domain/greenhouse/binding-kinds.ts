import { inspectorOf } from '../admission/content.js';
import { ownerGuard } from '../admission/create-guard.js';
import type { AdmittedKind } from '../admission/rule.js';
import { expiryHasPassed, expiryIsReadable } from '../expiry.js';
import { TYPES } from '../resource-types.js';
import { type Binding, readBinding, readLegacyBinding, teamsOf } from './binding.js';
import { reachGuard } from './binding-guard.js';
import { keepStoredSpelling, mergeTeamRef } from './binding-mutation.js';
import * as rules from './binding-rules.js';
import { bindingSchema, legacyBindingSchema } from './binding-schema.js';
import * as warnings from './binding-warnings.js';

const content = [
  rules.roleIsNamed,
  rules.oneClusterSelector,
  rules.labelSelectorIsValid,
  rules.namespacesAreValid,
  rules.teamNamesAreValid,
  rules.usernamesAreNotBlank,
  expiryIsReadable,
];
const immutable = [rules.roleIsFixed, rules.scopeIsFixed];

export const bindingKind: AdmittedKind<Binding> = {
  type: TYPES.TeamRoleBinding,
  schema: bindingSchema,
  read: readBinding,
  mutate: mergeTeamRef,
  content,
  immutable,
  warnings: [
    warnings.hasNoSubjects,
    warnings.teamIsMissing,
    warnings.roleIsMissing,
    warnings.clusterIsMissing,
    warnings.ownerIsNoSupportGroup,
    expiryHasPassed,
  ],
  guards: [reachGuard, ownerGuard(TYPES.TeamRoleBinding)],
};

export const legacyBindingKind: AdmittedKind<Binding> = {
  ...bindingKind,
  type: { ...TYPES.TeamRoleBinding, version: 'v1alpha1' },
  schema: legacyBindingSchema,
  read: readLegacyBinding,
  mutate: keepStoredSpelling,
  content: [rules.roleSpellingsAgree, ...content],
  immutable: [...immutable, rules.legacyTeamIsFixed],
};

/** Reads a stored binding as if mutation had run, so a leftover `teamRef` or a blank entry is no fault. */
export const inspectBinding = inspectorOf<Binding>({
  ...bindingKind,
  read(raw, report) {
    const binding = readBinding(raw, report);
    return { ...binding, teamRef: undefined, teamRefs: teamsOf(binding) };
  },
});
