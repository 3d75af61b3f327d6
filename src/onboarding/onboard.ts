import { randomBytes } from 'node:crypto';
import { readServerRecord } from '../domain/fleet/server-record.js';
import { INVENTORY_ENTRY } from '../domain/greenhouse/cluster.js';
import { REVISION_ANNOTATION } from '../domain/greenhouse/cluster-secret.js';
import {
  hubCluster,
  hubSecret,
  memberManifests,
  type Onboarding,
  type OnboardingObject,
} from '../domain/greenhouse/onboarding.js';
import type { MemberAddress } from '../domain/kubernetes/kubeconfig.js';
import { isBeingDeleted, qualifiedName } from '../domain/kubernetes/object.js';
import { secretText } from '../domain/kubernetes/secret.js';
import { subjectKey } from '../domain/rbac/subject.js';
import { InputError } from '../domain/values/input-error.js';
import { quote } from '../domain/values/text.js';
import { type MemberToken, MemberTokens } from './member-tokens.js';
import { awaitReady } from './readiness.js';
import { holds, type OnboardingClient } from './side.js';

export interface OnboardRun {
  onboarding: Onboarding;
  hub: OnboardingClient;
  member: OnboardingClient;
  /** The member's address for the hub, given the CA that the member names as its own. */
  addressWith(ownCa: string): MemberAddress;
  rotate: boolean;
  /** The Cluster may move to another server. */
  force: boolean;
  timeout: number;
  say(line: string): void;
}

const coreObject = (kind: string, name: string, namespace?: string): OnboardingObject => ({
  apiVersion: 'v1',
  kind,
  metadata: { name, namespace },
});

/** Every step can be repeated, and an old token goes last. Returns what to do if the Cluster did not get ready. */
export async function onboardMember(run: OnboardRun): Promise<string | undefined> {
  const { onboarding, hub, member, say, timeout } = run;
  const cluster = hubCluster(onboarding);
  const stored = await inspect(run, cluster);
  for (const manifest of memberManifests(onboarding)) await member.apply(await keepingSubjects(member, manifest));

  const tokens = onboarding.auth === 'token' ? await chooseTokens(run, stored.secret) : undefined;
  const ownCa =
    tokens?.chosen.ca ??
    (await member.find(coreObject('ConfigMap', 'kube-root-ca.crt', 'kube-system')))?.data?.['ca.crt'];
  const secret = hubSecret(onboarding, run.addressWith(ownCa ?? ''), tokens?.chosen.token ?? '');
  // That key would win over ours.
  const removals = tokens ? { greenhousekubeconfig: null } : {};
  const isUnchanged = holds(stored.secret, { ...secret, data: { ...secret.data, ...removals } });
  const newRevision = stored.cluster ? randomBytes(4).toString('hex') : undefined;
  const revision = isUnchanged ? stored.secret?.metadata.annotations?.[REVISION_ANNOTATION] : newRevision;
  const annotations = { ...secret.metadata.annotations, ...(revision && { [REVISION_ANNOTATION]: revision }) };
  await hub.apply({ ...secret, metadata: { ...secret.metadata, annotations } }, removals);
  await hub.apply(cluster);

  const advice = await awaitReady(hub, cluster, { revision, timeout, say });
  if (advice !== undefined) return advice;
  for (const { secret: old, isOwn } of tokens?.replaced ?? []) {
    const { namespace, name } = old.metadata;
    if (isOwn) await member.delete(old);
    else
      say(
        `The old token still works, since others may use it too. If none does, run on the member: kubectl -n ${namespace} delete secret ${name}`,
      );
  }
  return undefined;
}

/** Finds what would make the run fail or do harm, before anything is written. */
async function inspect(
  { onboarding, hub, member, force }: OnboardRun,
  wanted: OnboardingObject,
): Promise<{ cluster: OnboardingObject | undefined; secret: OnboardingObject | undefined }> {
  const blank = hubSecret(onboarding, {}, '');
  const [cluster, secret] = [await hub.find(wanted), await hub.find(blank)];
  const name = qualifiedName(wanted.metadata);
  const entry = cluster?.metadata.annotations?.[INVENTORY_ENTRY];
  if (entry !== undefined)
    throw new InputError(
      `Cluster ${name} comes from the inventory entry ${quote(entry, 400)}; change that entry, or choose another name`,
    );
  if ([cluster, secret].some((object) => object && isBeingDeleted(object)))
    throw new InputError(`Cluster ${name} or its Secret is being deleted; wait until it is gone`);
  if (secret && secret.type !== blank.type)
    throw new InputError(
      `Secret ${name} has the type ${quote(secret.type ?? '')}, which cannot change to ${blank.type}; use the other --auth, or delete the Secret first, which takes the cluster's access away meanwhile`,
    );
  if (!cluster) await hub.checkCreate(wanted);

  const identity = (await member.find(coreObject('Namespace', 'kube-system')))?.metadata.uid;
  const { server } = cluster ? readServerRecord(cluster.metadata) : {};
  if (server !== undefined && server !== identity && !force)
    throw new InputError(
      `Cluster ${name} is another cluster than this member; check the member's context, or add --force to move its access there`,
    );
  return { cluster, secret };
}

/** Someone may have added their own to the binding, and would otherwise be cut off. */
async function keepingSubjects(member: OnboardingClient, manifest: OnboardingObject): Promise<OnboardingObject> {
  if (!manifest.subjects) return manifest;
  const present = (await member.find(manifest))?.subjects ?? [];
  const keys = new Set(present.map(subjectKey));
  return {
    ...manifest,
    subjects: [...present, ...manifest.subjects.filter((subject) => !keys.has(subjectKey(subject)))],
  };
}

async function chooseTokens(
  { onboarding, member, rotate }: OnboardRun,
  onHub: OnboardingObject | undefined,
): Promise<{ chosen: MemberToken; replaced: MemberToken[] }> {
  const tokens = new MemberTokens(member, onboarding);
  const all = await tokens.list();
  const kubeconfig = secretText(onHub, 'greenhousekubeconfig') || secretText(onHub, 'kubeconfig');
  const inUse = all.find(({ token }) => token !== '' && kubeconfig.includes(token));
  const chosen = (!rotate && inUse) || (await tokens.create());
  return { chosen, replaced: all.filter((token) => token !== chosen && (token.isOwn || token === inUse)) };
}
