import type * as z from 'zod';
import { isDnsLabel, isObjectName, OBJECT_NAME_HINT } from '../kubernetes/names.js';
import { RBAC } from '../kubernetes/resource-types.js';
import type { Report } from '../values/fault.js';
import { isBlank, quote } from '../values/text.js';
import type { subjectSchema } from './policy-rule.js';

export type Subject = z.infer<typeof subjectSchema>;

export const user = (name: string): Subject => ({ apiGroup: RBAC, kind: 'User', name });
export const group = (name: string): Subject => ({ apiGroup: RBAC, kind: 'Group', name });

/** A username in lower case, without a prefix such as `oidc:`, which people often leave out. */
export const bareName = (username: string): string => username.slice(username.lastIndexOf(':') + 1).toLowerCase();

export function parseServiceAccount(username: string): { namespace: string; name: string } | undefined {
  const [, namespace, name] = /^system:serviceaccount:([^:]+):([^:]+)$/.exec(username) ?? [];
  return namespace && name ? { namespace, name } : undefined;
}

export function serviceAccountUsername({ namespace, name }: { namespace: string; name: string }): string {
  return `system:serviceaccount:${namespace}:${name}`;
}

/** The groups that the API server puts a user in for being a ServiceAccount. Any other user has none of them. */
export function serviceAccountGroups(username: string): string[] {
  const account = parseServiceAccount(username);
  return account ? ['system:serviceaccounts', `system:serviceaccounts:${account.namespace}`] : [];
}

/** The username of the ServiceAccount that a name such as `ci/deployer` seems to mean, and does not. */
export function meantUsername(written: string): string | undefined {
  const lead = /^(?:system[:/])?(?:service-?accounts?|sa)[:/]/i.exec(written)?.[0];
  const rest = written.slice(lead?.length);
  const parts = rest.split(lead ? /[:/]/ : '/');
  // Without a namespace, `system:serviceaccounts:ci` is a group, and `sa:kim` may be a user with a prefix.
  if (parts.length === 1 && lead === 'system:serviceaccount:')
    return serviceAccountUsername({ namespace: 'NAMESPACE', name: rest });
  const [namespace = '', name = ''] = parts;
  if (parts.length !== 2 || !isDnsLabel(namespace) || !isObjectName(name)) return undefined;
  const username = serviceAccountUsername({ namespace, name });
  return username === written ? undefined : username;
}

/** The ServiceAccount that a subject stands for, whether by its kind or by its user name. */
export function serviceAccountOf({ kind, name = '', namespace = '' }: Subject): ReturnType<typeof parseServiceAccount> {
  if (kind === 'ServiceAccount') return { namespace, name };
  return kind === 'User' ? parseServiceAccount(name) : undefined;
}

/** `User kim`, `Group dev` or `ServiceAccount ns/name`: equal for two spellings of the same identity. */
export function subjectKey(subject: Subject): string {
  const account = serviceAccountOf(subject);
  return account
    ? `ServiceAccount ${account.namespace}/${account.name}`
    : `${subject.kind ?? ''} ${subject.name ?? ''}`;
}

/** The subject as a binding stores it. */
export function storedSubject({ kind, name, namespace }: Subject): Subject {
  return kind === 'ServiceAccount' ? { kind, name, namespace } : { apiGroup: RBAC, kind, name };
}

/** In a RoleBinding, a ServiceAccount without a namespace is one of the binding's. */
export function withAccountNamespaces(
  subjects: Subject[] | undefined,
  namespace: string | undefined,
): Subject[] | undefined {
  return subjects?.map((subject) =>
    subject.kind === 'ServiceAccount' ? { ...subject, namespace: subject.namespace || namespace } : subject,
  );
}

export function uniqueSubjects(subjects: Subject[]): Subject[] {
  if (subjects.length < 2) return subjects;
  return [...new Map(subjects.map((subject) => [subjectKey(subject), subject])).values()];
}

/** What Kubernetes demands of a ClusterRoleBinding's subject. */
export function checkSubject(subject: Subject, field: string, report: Report): void {
  const { apiGroup, kind = '', name = '', namespace } = subject;
  if (isBlank(name)) report(`${field}.name`, 'a subject needs a name; give one or remove the entry');
  if (kind === 'ServiceAccount') {
    if (!isBlank(name) && !isObjectName(name)) {
      report(`${field}.name`, `${quote(name)} is not a ServiceAccount name; ${OBJECT_NAME_HINT}`, name);
    }
    if (isBlank(namespace)) report(`${field}.namespace`, 'a ServiceAccount needs a namespace; give its own', name);
    if (apiGroup) report(`${field}.apiGroup`, 'a ServiceAccount has no apiGroup; remove it', name);
  } else if (kind !== 'User' && kind !== 'Group') {
    report(`${field}.kind`, `${quote(kind)} is not a kind of subject; use User, Group or ServiceAccount`, name);
  } else if (apiGroup && apiGroup !== RBAC) {
    report(`${field}.apiGroup`, `a ${kind} is not in the API group ${quote(apiGroup)}; use ${RBAC}`, name);
  }
}

const ANONYMOUS = 'system:anonymous';

/** The groups that the API server puts a user in, whatever the identity provider says. */
export function impliedGroups(username: string): string[] {
  return [
    username === ANONYMOUS ? 'system:unauthenticated' : 'system:authenticated',
    ...serviceAccountGroups(username),
  ];
}
