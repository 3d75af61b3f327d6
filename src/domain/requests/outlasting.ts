import * as z from 'zod';
import { type DeepReadonly, type KubeObject, managersOf, managesField } from '../kubernetes/object.js';
import { describeObject } from '../rbac/managed.js';
import { subjectSchema } from '../rbac/policy-rule.js';
import { subjectKey, user, withAccountNamespaces } from '../rbac/subject.js';
import { ignoreFaults, readerOf } from '../values/shape.js';
import { listNames } from '../values/text.js';
import { parseTime } from '../values/time.js';
import { type RequestStatus, type StoredRequest, specOf, statusOf } from './request.js';

// Whoever may write bindings under a request can give themselves access that stays when the request ends.

export type OutlastingBinding = NonNullable<RequestStatus['outlastingBindings']>[number];

/** The reason of the announcement that such bindings were found. It is no change of phase. */
export const OUTLASTED = 'BindingsOutlast';

const readBinding = readerOf(
  z.object({
    roleRef: z.object({ name: z.string().optional() }).optional(),
    subjects: z.array(subjectSchema).optional(),
  }),
);

/** When a binding was made, or last written by a client that has set its subjects. */
function subjectsSetAt({ metadata }: KubeObject): number {
  const edits = managersOf(metadata).flatMap((manager) =>
    manager.time && managesField(manager, 'subjects') ? manager.time : [],
  );
  return Math.max(...[metadata.creationTimestamp ?? '', ...edits].map((time) => parseTime(time) || 0));
}

/** The record of a member's binding, if it names the requester and got its subjects since the access began. */
export function asOutlasting(
  binding: KubeObject,
  cluster: string,
  request: StoredRequest,
): OutlastingBinding | undefined {
  const { roleRef, subjects } = readBinding(binding, ignoreFaults);
  const { name, namespace } = binding.metadata;
  const requester = subjectKey(user(specOf(request).terms?.username ?? ''));
  if (!withAccountNamespaces(subjects, namespace)?.some((subject) => subjectKey(subject) === requester))
    return undefined;
  const { heldSince, startedAt = '' } = statusOf(request);
  if (!(subjectsSetAt(binding) >= parseTime(heldSince ?? startedAt))) return undefined;
  return { cluster, kind: binding.kind, namespace, name, role: roleRef?.name };
}

/** `ClusterRoleBinding mine on prod-1 (role cluster-admin) names kim, and was ...` */
export function describeOutlasting(bindings: DeepReadonly<OutlastingBinding[]>, username: string): string {
  const names = bindings.map(({ cluster, kind = '', namespace, name = '', role }) => {
    return `${describeObject({ kind, metadata: { namespace, name } })} on ${cluster} (role ${role})`;
  });
  const [name, was] = bindings.length > 1 ? ['name', 'were'] : ['names', 'was'];
  return `${listNames(names, 5)} still ${name} ${listNames([username])}, and ${was} made or changed during the request`;
}
