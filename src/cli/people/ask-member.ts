import type { Caller } from '../../domain/admission/rule.js';
import { readServerRecord } from '../../domain/cluster/state.js';
import type { StoredCluster } from '../../domain/greenhouse/cluster.js';
import type { KnownResource } from '../../domain/rbac/resource-names.js';
import { impliedGroups } from '../../domain/rbac/subject.js';
import type { Question } from '../../domain/review/allows.js';
import { InputError } from '../../domain/values/fault.js';
import { quote } from '../../domain/values/text.js';
import { ignoreStatus } from '../../kube/api-error.js';
import { builtInApis } from '../../kube/built-in.js';
import type { KubeClient } from '../../kube/client.js';
import { discoverResources } from '../../kube/discovery.js';
import { contextSignIns } from '../members/read.js';
import { callerOn } from '../organization-client.js';
import { asking } from './view.js';

export interface MemberAnswer {
  /** The question, with its resource as the member's discovery has it. */
  question: Question;
  /** Whom the member was asked about. */
  person: Caller;
  allowed: boolean;
  /** What its authorizer says. */
  reason: string | undefined;
  /** Set unless the context is seen to lead to the Cluster. `isLikely` if something speaks against that. */
  mayBeAnother: { message: string; isLikely: boolean } | undefined;
}

interface MemberQuestion {
  context: string;
  kubeconfig: string | undefined;
  cluster: StoredCluster;
  /** The names of the organization's other Clusters. */
  others: string[];
  /** Absent for the caller. */
  someone: Caller | undefined;
  questionWith(discovered: KnownResource[]): Question;
}

/** Asks a member's authorizer, through a context of the caller's kubeconfig. */
export async function askMember(asked: MemberQuestion): Promise<MemberAnswer> {
  const { context, kubeconfig, cluster, someone, questionWith } = asked;
  const [signIn] = contextSignIns(new Map([[cluster.metadata.name, context]]), kubeconfig).values();
  if (!signIn) throw new Error('no context was given');
  return asking(await signIn(), `the member through the context ${quote(context)}`, async (client) => {
    const [person, discovered, mayBeAnother] = await Promise.all([
      someone ?? callerOn(client),
      discoverResources(client).catch(() => []),
      compareServers(client, asked),
    ]);
    const question = questionWith(discovered);
    const { authorization } = builtInApis(client);
    const attributes = attributesOf(question);
    const groups = [...new Set([...person.groups, ...impliedGroups(person.name)])];
    const { status } = await (someone
      ? authorization.createSubjectAccessReview({ body: { spec: { ...attributes, user: person.name, groups } } })
      : authorization.createSelfSubjectAccessReview({ body: { spec: attributes } }));
    return { question, person, allowed: status?.allowed === true, reason: status?.reason || undefined, mayBeAnother };
  });
}

function attributesOf({ access, clusterScoped, namespace }: Question): object {
  if (access.url !== undefined) return { nonResourceAttributes: { verb: access.verb, path: access.url } };
  const { verb, group = '', name } = access;
  const [resource, subresource] = access.resource.split('/');
  // The API server treats a request for one namespace as a request inside it.
  const within = group === '' && resource === 'namespaces' ? name : clusterScoped ? undefined : namespace;
  return { resourceAttributes: { verb, group, resource, subresource, name, namespace: within } };
}

/** Few people may read the namespace by which a cluster is known. For the others, only the address can be compared. */
async function compareServers(
  client: KubeClient,
  { context, cluster, others }: MemberQuestion,
): Promise<MemberAnswer['mayBeAnother']> {
  const { name } = cluster.metadata;
  const { server: expected } = readServerRecord(cluster.metadata);
  const system = await builtInApis(client).core.readNamespace({ name: 'kube-system' }).catch(ignoreStatus(403, 404));
  const [uid, url] = [system?.metadata?.uid, cluster.status?.apiServer?.url];
  const lead = `the context ${quote(context)}`;
  if (uid !== undefined && expected !== undefined) {
    if (uid === expected) return undefined;
    throw new InputError(`${lead} leads to another cluster than ${name}`);
  }
  const { server } = client.endpoint;
  if (url?.replace(/\/$/, '') === server) return undefined;
  if (url !== undefined) return { message: `${lead} leads to ${server}, and ${name} is at ${url}`, isLikely: true };
  const namedAfter = context.slice(context.lastIndexOf('/') + 1);
  if (others.includes(namedAfter))
    return { message: `${lead} has the name of another Cluster than ${name}`, isLikely: true };
  return namedAfter === name ? undefined : { message: `nothing shows that ${lead} leads to ${name}`, isLikely: false };
}
