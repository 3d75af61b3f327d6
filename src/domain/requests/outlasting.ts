import * as z from 'zod';
import { type DeepReadonly, fieldSetAt, type KubeObject } from '../kubernetes/object.js';
import { describeObject } from '../rbac/managed.js';
import { subjectSchema } from '../rbac/policy-rule.js';
import { group, impliedGroups, subjectKey, user, withAccountNamespaces } from '../rbac/subject.js';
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

/** The record of a member's binding, if it names the requester or a group of theirs, and got its subjects since the access began. */
export function asOutlasting(
  binding: KubeObject,
  cluster: string,
  request: StoredRequest,
): OutlastingBinding | undefined {
  const { heldSince, startedAt = '' } = statusOf(request);
  if (!(fieldSetAt(binding.metadata, 'subjects') >= parseTime(heldSince ?? startedAt))) return undefined;
  const { roleRef, subjects } = readBinding(binding, ignoreFaults);
  const { name, namespace } = binding.metadata;
  const named = new Set(withAccountNamespaces(subjects, namespace)?.map(subjectKey));
  const record = { cluster, kind: binding.kind, namespace, name, role: roleRef?.name };
  if (named.has(subjectKey(user(specOf(request).terms?.username ?? '')))) return record;
  const theirs = groupsOnMembers(request).find((one) => named.has(subjectKey(group(one))));
  return theirs === undefined ? undefined : { ...record, group: theirs };
}

/** The groups that the requester had on the hub. A member with another prefix for users probably has it for groups too. */
function groupsOnMembers(request: StoredRequest): string[] {
  const { requester, terms } = specOf(request);
  const { name = '', groups = [] } = requester ?? {};
  const username = terms?.username ?? '';
  const [onHub = '', onMember = ''] = [name, username].map((one) => /^.*[:#]/.exec(one)?.[0]);
  const respelled = groups.flatMap((one) => (one.startsWith(onHub) ? onMember + one.slice(onHub.length) : []));
  return [...groups, ...respelled, ...impliedGroups(username)];
}

/** `ClusterRoleBinding mine on prod-1 (role cluster-admin) names kim, and was ...` */
export function describeOutlasting(bindings: DeepReadonly<OutlastingBinding[]>, username: string): string {
  const names = bindings.map(({ cluster, kind = '', namespace, name = '', role, group: through }) => {
    const how = through === undefined ? '' : `, through the group ${through}`;
    return `${describeObject({ kind, metadata: { namespace, name } })} on ${cluster} (role ${role}${how})`;
  });
  const [name, was] = bindings.length > 1 ? ['name', 'were'] : ['names', 'was'];
  return `${listNames(names, 5)} still ${name} ${listNames([username])}, and ${was} made or changed during the request`;
}
