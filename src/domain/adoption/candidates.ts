import { UNKNOWN_NAMESPACE } from '../kubernetes/names.js';
import { isBeingDeleted } from '../kubernetes/object.js';
import type { Maker } from '../rbac/makers.js';
import { describeObject } from '../rbac/managed.js';
import type { PolicyRule } from '../rbac/policy-rule.js';
import { type Subject, serviceAccountOf, subjectKey, uniqueSubjects } from '../rbac/subject.js';
import type { Allowance } from '../review/covering.js';
import type { MemberObject, MemberReading } from '../review/members.js';
import { compareText, isBlank, quote } from '../values/text.js';

// Which of a member's bindings are its people's own, so that `import` takes them and `prune` may delete them.

/** A binding on a member, as the output of both commands names it. A ClusterRoleBinding has the empty namespace. */
export interface BindingRef {
  cluster: string;
  kind: string;
  namespace: string;
  name: string;
}

export interface Candidate extends Allowance {
  ref: BindingRef;
  binding: MemberObject;
  subjects: Subject[];
  /** Absent for a ClusterRole that is not in the member's files. */
  role: MemberObject | undefined;
}

export type SkipCause =
  | Exclude<Maker['kind'], 'deployer'>
  | 'reserved'
  | 'no-subjects'
  | 'service-accounts'
  | 'missing-role'
  | 'no-namespace'
  | 'being-deleted'
  | 'unclear'
  | 'inexpressible';

export interface Skip {
  cause: SkipCause;
  reason: string;
}

export type Skipped = BindingRef & Skip;

export interface CandidateOptions {
  /** Also takes the bindings that name only ServiceAccounts. */
  serviceAccounts?: boolean | undefined;
}

const OWNERS = { rolegate: '', kubernetes: '', helm: '', platform: 'a cloud or platform: ', operator: 'an operator: ' };

/** The users and groups of a cluster's own machines and programs. The cluster must not come to depend on Rolegate. */
const COMPONENT = /^(system:(kube-|nodes?(:|$)|node-|bootstrap|apiserver$|masters$|monitoring$)|eks:|kubeadm:)/;

const NO_RULES: PolicyRule[] = [];

/** Every binding of a member is in one of the two lists, in the order of their names. */
export function candidatesOn(
  cluster: string,
  reading: MemberReading,
  options: CandidateOptions,
): { candidates: Candidate[]; skipped: Skipped[] } {
  const named = (reading.objects ?? []).map((object) => [describeObject(object), object] as const);
  const byName = new Map(named);
  const [candidates, skipped]: [Candidate[], Skipped[]] = [[], []];
  for (const [key, binding] of named.sort(([left], [right]) => compareText(left, right))) {
    const { kind, metadata, roleRef } = binding;
    const { namespace, name } = metadata;
    // Files may define a binding twice, and `faults` says whether the two differ. Without a namespace, they may be two.
    if (!roleRef || (byName.get(key) !== binding && namespace !== UNKNOWN_NAMESPACE)) continue;
    const ref = { cluster, kind, namespace: namespace === UNKNOWN_NAMESPACE ? '' : (namespace ?? ''), name };
    const roleKey = roleRef.kind === 'Role' ? `Role ${namespace}/${roleRef.name}` : `ClusterRole ${roleRef.name}`;
    const role = byName.get(roleKey);
    const skip =
      whoseElse(binding) ??
      faultOfPlace(binding, byName.get(`Namespace ${namespace}`)) ??
      faultIn(reading.faults?.get(key)) ??
      faultOfSubjects(binding, options) ??
      (role ? undefined : faultOfMissingRole(roleKey, roleRef.kind, reading));
    if (skip) skipped.push({ ...ref, ...skip });
    else
      candidates.push({
        ref,
        binding,
        subjects: uniqueSubjects(binding.subjects ?? []),
        namespace,
        role,
        roleKind: roleRef.kind,
        roleName: roleRef.name,
        rules: role?.rules ?? NO_RULES,
        isRoleUnknown: !role,
      });
  }
  return { candidates, skipped };
}

function whoseElse({ owner, maker, subjects = [] }: MemberObject): Skip | undefined {
  if (owner !== undefined) return { cause: 'rolegate', reason: 'it belongs to Rolegate' };
  if (!maker || maker.kind === 'deployer') return undefined;
  const isPerson = (subject: Subject): boolean =>
    subject.kind !== 'ServiceAccount' && !/^(system|kubeadm):/.test(subject.name ?? '');
  const person = maker.kind === 'kubernetes' && subjects.find(isPerson);
  if (person)
    return {
      cause: 'reserved',
      reason: `it has the name or the label of Kubernetes' own, but names ${subjectKey(person)}`,
    };
  return { cause: maker.kind, reason: `it belongs to ${OWNERS[maker.kind]}${maker.name}` };
}

/** A cluster may have refused such a manifest, or may hold another version of it. */
function faultIn(fault: string | undefined): Skip | undefined {
  return fault === undefined ? undefined : { cause: 'unclear', reason: `the files leave it in doubt: ${fault}` };
}

function faultOfSubjects({ subjects = [] }: MemberObject, { serviceAccounts }: CandidateOptions): Skip | undefined {
  if (subjects.length === 0) return { cause: 'no-subjects', reason: 'it has no subjects' };
  const people = subjects.filter((subject) => !serviceAccountOf(subject));
  if (people.length === 0 && !serviceAccounts)
    return { cause: 'service-accounts', reason: 'it names only ServiceAccounts; --service-accounts takes those too' };
  if (people.length > 0 && people.every(({ name = '' }) => COMPONENT.test(name)))
    return { cause: 'kubernetes', reason: "it names only Kubernetes' own users and groups" };
  const withoutNamespace = subjects.find((subject) => serviceAccountOf(subject)?.namespace === UNKNOWN_NAMESPACE);
  if (withoutNamespace)
    return {
      cause: 'no-namespace',
      reason: `the files give no namespace for its ServiceAccount ${withoutNamespace.name}`,
    };
  // Rolegate drops a blank name, no file can hold half a character, and no namespace has a colon.
  const odd = subjects.find(
    ({ kind, name = '', namespace = '' }) =>
      isBlank(name) || /\p{Cs}/u.test(name) || (kind === 'ServiceAccount' && namespace.includes(':')),
  );
  return odd && { cause: 'inexpressible', reason: `no manifest can name its ${odd.kind} ${quote(odd.name ?? '')}` };
}

function faultOfPlace(binding: MemberObject, namespace: MemberObject | undefined): Skip | undefined {
  if (binding.metadata.namespace === UNKNOWN_NAMESPACE)
    return { cause: 'no-namespace', reason: 'the files give no namespace for it' };
  if (isBeingDeleted(binding)) return { cause: 'being-deleted', reason: 'it is being deleted' };
  return namespace && isBeingDeleted(namespace)
    ? { cause: 'being-deleted', reason: 'its namespace is being deleted' }
    : undefined;
}

/** A ClusterRole that the files lack may well be on the cluster, and a TeamRole can refer to it. */
function faultOfMissingRole(role: string, kind: string, { isFromFiles, gap }: MemberReading): Skip | undefined {
  if (isFromFiles && kind === 'ClusterRole') return undefined;
  const isUnread = kind === 'Role' && gap !== undefined;
  const state = isFromFiles ? 'is missing from the files' : isUnread ? 'could not be read' : 'is missing';
  return { cause: isUnread ? 'unclear' : 'missing-role', reason: `its ${role} ${state}` };
}
