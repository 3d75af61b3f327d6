import { inspectorOf } from '../admission/content.js';
import { ownerGuard } from '../admission/create-guard.js';
import { keysAreSpeltRight, keysHaveEffect } from '../admission/our-keys.js';
import type { AdmittedKind, ContentRule, ImmutabilityRule, WarningRule } from '../admission/rule.js';
import { DNS_LABEL_HINT, isDnsLabel } from '../kubernetes/names.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { namespaceIsNotOwned, successorGuard } from '../rbac/namespace-claim.js';
import { acceptanceGuard, acceptanceIsReadable } from '../risks/acceptance.js';
import { readerOf } from '../values/shape.js';
import { quote } from '../values/text.js';
import * as members from './member-rules.js';
import { ownerOf, type Project, projectClaim, projectSchema, projectStatusSchema } from './project.js';
import { defaultProject } from './project-mutation.js';

export function namespaceFault(namespace: string): string | undefined {
  if (namespace !== 'garden' && !namespace.startsWith('garden-')) {
    return `${quote(namespace)} is not a project namespace; use garden, or a name that starts with garden-`;
  }
  return isDnsLabel(namespace) ? undefined : `${quote(namespace)} is not a namespace name; ${DNS_LABEL_HINT}`;
}

const namespaceIsValid: ContentRule<Project> = {
  id: 'project-namespace',
  check({ spec }, report) {
    const fault = spec?.namespace && namespaceFault(spec.namespace);
    if (fault) report('spec.namespace', fault, spec?.namespace);
  },
};

const namespaceIsFixed: ImmutabilityRule<Project> = {
  id: 'project-namespace-immutable',
  check({ spec }, old, report) {
    const namespace = old.spec?.namespace;
    if (!namespace || namespace === spec?.namespace) return;
    report('spec.namespace', `the namespace cannot change once set; keep ${quote(namespace)}, or create a new Project`);
  },
};

const hasNoOwner: WarningRule<Project> = {
  id: 'project-no-owner',
  check(project, _context, warn) {
    if (!ownerOf(project))
      warn('spec.owner', 'this project names no owner, and a new one goes to whoever creates it; set spec.owner');
  },
};

const nameIsNotPortable: WarningRule<Project> = {
  id: 'project-name',
  check({ metadata: { name = '' } = {} }, _context, warn) {
    if (name.length <= 10 && !name.includes('--')) return;
    warn(
      'metadata.name',
      'Gardener itself would refuse this project name: it allows at most 10 characters and no "--"',
    );
  },
};

export const projectKind: AdmittedKind<Project> = {
  type: TYPES.Project,
  schema: projectSchema,
  read: readerOf(projectSchema),
  status: projectStatusSchema,
  mutate: defaultProject,
  mutationRule: 'project-owner-moved',
  content: [
    members.rolesAreKnown,
    members.extensionsAreValid,
    members.oneOwner,
    members.noRepeats,
    members.subjectsAreValid,
    members.subjectsSuitGardener,
    namespaceIsValid,
    keysAreSpeltRight,
    acceptanceIsReadable,
  ],
  ifInvalid: () => 'an invalid Project gains nothing: its members keep at most the access that they have now',
  immutable: [members.ownerStays, namespaceIsFixed],
  warnings: [
    hasNoOwner,
    nameIsNotPortable,
    namespaceIsNotOwned(projectClaim, 'spec.namespace'),
    keysHaveEffect({ grants: true }),
  ],
  guards: [
    members.memberGuard,
    successorGuard(projectClaim),
    ownerGuard(TYPES.Project),
    acceptanceGuard(TYPES.Project),
  ],
};

export const inspectProject = inspectorOf(projectKind);
