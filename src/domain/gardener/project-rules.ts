import { keysAreSpeltRight, keysHaveEffect } from '../admission/our-keys.js';
import {
  type AdmittedKind,
  type ContentRule,
  type GuardRule,
  type ImmutabilityRule,
  inspectorOf,
  ownerGuard,
  type WarningRule,
} from '../admission/rule.js';
import { DNS_LABEL_HINT, isDnsLabel, isLabelValue } from '../kubernetes/names.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { namespaceIsNotOwned, successorGuard } from '../rbac/namespace-claim.js';
import { checkSubject, type Subject, serviceAccountOf, subjectKey } from '../rbac/subject.js';
import { acceptanceGuard, acceptanceIsReadable } from '../risks/acceptance.js';
import { readerOf } from '../values/shape.js';
import { isBlank, quote } from '../values/text.js';
import {
  defaultProject,
  EXTENSION_PREFIX,
  holdsOwner,
  ownerOf,
  type Project,
  projectClaim,
  projectSchema,
  projectStatusSchema,
  rolesOf,
  STANDARD_ROLES,
} from './project.js';

const LONGEST_EXTENSION = 20;

function eachRole({ spec }: Project, visit: (role: string, field: string) => void): void {
  spec?.members?.forEach(({ role, roles }, member) => {
    if (role) visit(role, `spec.members[${member}].role`);
    for (const [index, entry] of roles?.entries() ?? []) visit(entry, `spec.members[${member}].roles[${index}]`);
  });
}

/** What is wrong with the name of an extension role, if anything. */
export function extensionFault(name: string): string | undefined {
  if (name === '') return 'an extension role needs a name; write extension:<name>';
  if (name.length > LONGEST_EXTENSION) {
    return `the extension name ${quote(name)} has ${name.length} characters; shorten it to ${LONGEST_EXTENSION} or fewer`;
  }
  if (isLabelValue(name)) return undefined;
  return `${quote(name)} is not an extension name; use letters, digits, "-", "_" and ".", with a letter or digit at each end`;
}

const rolesAreKnown: ContentRule<Project> = {
  id: 'project-role',
  check(project, report) {
    eachRole(project, (role, field) => {
      if (STANDARD_ROLES.includes(role) || role.startsWith(EXTENSION_PREFIX)) return;
      report(field, `${quote(role)} is not a project role; use ${STANDARD_ROLES.join(', ')} or extension:<name>`, role);
    });
  },
};

const extensionsAreValid: ContentRule<Project> = {
  id: 'project-extension-name',
  check(project, report) {
    eachRole(project, (role, field) => {
      const fault = role.startsWith(EXTENSION_PREFIX) && extensionFault(role.slice(EXTENSION_PREFIX.length));
      if (fault) report(field, fault, role);
    });
  },
};

const oneOwner: ContentRule<Project> = {
  id: 'project-one-owner',
  check({ spec }, report) {
    const members = spec?.members ?? [];
    const first = members.findIndex(holdsOwner);
    const owner = members[first];
    if (!owner) return;
    members.forEach((member, index) => {
      if (index === first || !holdsOwner(member)) return;
      const role = member.role === 'owner' ? 'role' : `roles[${member.roles?.indexOf('owner')}]`;
      report(`spec.members[${index}].${role}`, 'a project has only one owner; give this member admin instead');
    });
    const named = spec?.owner && subjectKey(spec.owner);
    if (named === undefined || named === subjectKey(owner)) return;
    const advice = 'name that member, or remove spec.owner';
    report('spec.owner', `this is not the member who holds the role owner; ${advice}`, named);
  },
};

const noRepeats: ContentRule<Project> = {
  id: 'project-repeat',
  check({ spec }, report) {
    const subjects = new Set<string>();
    spec?.members?.forEach((member, index) => {
      const key = subjectKey(member);
      if (subjects.has(key)) {
        report(`spec.members[${index}]`, `${quote(key)} is listed twice; put all of its roles into one entry`, key);
      }
      subjects.add(key);
      const roles = new Set<string>();
      member.roles?.forEach((role, position) => {
        const field = `spec.members[${index}].roles[${position}]`;
        // Gardener takes `role` out of `roles` before it looks for repeats.
        if (roles.has(role) && role !== member.role)
          report(field, `${quote(role)} is listed twice; remove the repeat`, role);
        roles.add(role);
      });
    });
  },
};

function eachSubject({ spec }: Project, visit: (subject: Subject, field: string) => void): void {
  if (spec?.owner) visit(spec.owner, 'spec.owner');
  for (const [index, member] of spec?.members?.entries() ?? []) visit(member, `spec.members[${index}]`);
}

const subjectsAreValid: ContentRule<Project> = {
  id: 'project-subject',
  check: (project, report) => eachSubject(project, (subject, field) => checkSubject(subject, field, report)),
};

/** RBAC would take these subjects, but they do not mean what they seem to. */
const subjectsSuitGardener: ContentRule<Project> = {
  id: 'project-subject-form',
  onWriteOnly: true,
  check(project, report) {
    eachSubject(project, ({ kind, name = '', namespace = '' }, field) => {
      if (kind === 'ServiceAccount' && !isBlank(namespace) && !isDnsLabel(namespace))
        report(`${field}.namespace`, `${quote(namespace)} is not a namespace name; ${DNS_LABEL_HINT}`, name);
      if ((kind === 'User' || kind === 'Group') && namespace !== '')
        report(`${field}.namespace`, `a ${kind} has no namespace; remove it, or use the kind ServiceAccount`, name);
      if (kind === 'User' && /^system:serviceaccount:[^:]*$/.test(name))
        report(`${field}.name`, `${quote(name)} lacks a part; write system:serviceaccount:<namespace>:<name>`, name);
    });
  },
};

const ownerStays: ImmutabilityRule<Project> = {
  id: 'project-owner-removed',
  check(project, old, report) {
    if (!ownerOf(old) || ownerOf(project)) return;
    report('spec.owner', 'a project cannot lose its owner; set spec.owner, or give another member the role owner');
  },
};

const memberGuard: GuardRule<Project> = {
  id: 'guard-project-members',
  onUpdate(project, old) {
    const change = guardedChange(project, old);
    const unless = { verb: 'manage-members', type: TYPES.Project, name: old.metadata?.name };
    return change ? { objection: () => change, unless } : undefined;
  },
};

function guardedChange(project: Project, old: Project): string | undefined {
  const [owner, oldOwner] = [ownerOf(project), ownerOf(old)].map((subject) => subject && subjectKey(subject));
  if (owner !== oldOwner) return 'changing the owner';
  const [after, before] = [pairsOf(project), pairsOf(old)];
  for (const [key, { role, isAccount }] of after) {
    if (before.has(key)) continue;
    if (!isAccount) return 'adding a user or group, or a role of one,';
    if (role !== 'admin' && role !== 'viewer') return `giving a ServiceAccount the role ${quote(role)}`;
  }
  for (const [key, { isAccount }] of before) {
    if (!isAccount && !after.has(key)) return 'removing a user or group, or a role of one,';
  }
  return undefined;
}

function pairsOf({ spec }: Project): Map<string, { role: string; isAccount: boolean }> {
  const pairs = new Map<string, { role: string; isAccount: boolean }>();
  for (const member of spec?.members ?? []) {
    const subject = subjectKey(member);
    const isAccount = serviceAccountOf(member) !== undefined;
    for (const role of rolesOf(member)) pairs.set(JSON.stringify([subject, role]), { role, isAccount });
  }
  return pairs;
}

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
    const message = 'Gardener itself would refuse this project name: it allows at most 10 characters and no "--"';
    if (name.length > 10 || name.includes('--')) warn('metadata.name', message);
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
    rolesAreKnown,
    extensionsAreValid,
    oneOwner,
    noRepeats,
    subjectsAreValid,
    subjectsSuitGardener,
    namespaceIsValid,
    keysAreSpeltRight,
    acceptanceIsReadable,
  ],
  ifInvalid: () => 'an invalid Project gains nothing: its members keep at most the access that they have now',
  immutable: [ownerStays, namespaceIsFixed],
  warnings: [
    hasNoOwner,
    nameIsNotPortable,
    namespaceIsNotOwned(projectClaim, 'spec.namespace'),
    keysHaveEffect({ grants: true }),
  ],
  guards: [memberGuard, successorGuard(projectClaim), ownerGuard(TYPES.Project), acceptanceGuard(TYPES.Project)],
};

export const inspectProject = inspectorOf(projectKind);
