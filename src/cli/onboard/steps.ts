import { randomBytes } from 'node:crypto';
import { readServerRecord } from '../../domain/cluster/state.js';
import { describeRevision, INVENTORY_ENTRY, REVISION_ANNOTATION } from '../../domain/greenhouse/cluster.js';
import {
  hubCluster,
  hubSecret,
  MEMBER_ACCOUNT,
  memberManifests,
  type Onboarding,
  type OnboardingObject,
  TOKEN_OWNER_LABEL,
  TOKEN_SECRET,
  tokenOwnerOf,
  tokenSecret,
} from '../../domain/greenhouse/onboarding.js';
import type { MemberAddress } from '../../domain/kubernetes/kubeconfig.js';
import { ROLEGATE_NAMESPACE } from '../../domain/kubernetes/namespace-pattern.js';
import { isBeingDeleted, qualifiedName, secretText } from '../../domain/kubernetes/object.js';
import { type ResourceType, TYPES, typeOf } from '../../domain/kubernetes/resource-types.js';
import { type Condition, readyCondition } from '../../domain/kubernetes/status.js';
import { subjectKey } from '../../domain/rbac/subject.js';
import { InputError } from '../../domain/values/fault.js';
import { equivalent, isObject, type JsonObject } from '../../domain/values/json.js';
import { messageOf, quote } from '../../domain/values/text.js';
import { hasStatus } from '../../kube/api-error.js';
import type { KubeClient } from '../../kube/client.js';
import { sleep } from '../../kube/timing.js';

const typeOfManifest = ({ apiVersion, kind }: OnboardingObject): ResourceType => typeOf(apiVersion, kind);
const describe = ({ kind, metadata }: OnboardingObject): string => `${kind} ${qualifiedName(metadata)}`;

/** The hub or the member, as the person who onboards reaches it. Every error says on which of the two it happened. */
export class OnboardingClient {
  constructor(
    readonly name: 'hub' | 'member',
    readonly client: KubeClient,
    private readonly say: (line: string) => void,
  ) {}

  async attempt<T>(what: string, action: () => Promise<T>): Promise<T> {
    try {
      return await action();
    } catch (error) {
      throw new InputError(`on the ${this.name}, cannot ${what}: ${messageOf(error)}`);
    }
  }

  async find(manifest: OnboardingObject): Promise<OnboardingObject | undefined> {
    const { name, namespace } = manifest.metadata;
    return this.attempt(`read ${describe(manifest)}`, () =>
      this.client.get<OnboardingObject>(typeOfManifest(manifest), name, { namespace }),
    );
  }

  async checkCreate(manifest: OnboardingObject): Promise<void> {
    await this.attempt(`create ${describe(manifest)}`, () =>
      this.client.tryCreate(typeOfManifest(manifest), manifest).catch((error: unknown) => {
        if (!hasStatus(error, 404)) throw error;
        throw new Error(
          `${messageOf(error)}; check that this is the hub, that Rolegate is installed, and that the Organization exists`,
        );
      }),
    );
  }

  /** Creates the object, or sets the fields that the manifest has and leaves all others. A `null` removes a field. */
  async apply(manifest: OnboardingObject, removals: JsonObject = {}): Promise<void> {
    const [type, existing] = [typeOfManifest(manifest), await this.find(manifest)];
    const verb = !existing ? 'create' : holds(existing, merged(manifest, removals)) ? undefined : 'update';
    // No version is named, since the controllers write to these objects too.
    const update = (): Promise<unknown> => this.client.patch(type, manifest, merged(manifest, removals));
    if (verb)
      await this.attempt(`${verb} ${describe(manifest)}`, () =>
        existing ? update() : this.client.create(type, manifest),
      );
    this.say(`${this.name}: ${describe(manifest)} ${verb ? `${verb}d` : 'unchanged'}`);
  }

  async delete(manifest: OnboardingObject): Promise<void> {
    await this.attempt(`delete ${describe(manifest)}`, () => this.client.delete(typeOfManifest(manifest), manifest));
    this.say(`${this.name}: ${describe(manifest)} deleted`);
  }
}

function merged(manifest: OnboardingObject, removedData: JsonObject): JsonObject {
  return { ...manifest, ...(manifest.data && { data: { ...manifest.data, ...removedData } }) };
}

export function holds(actual: unknown, wanted: unknown): boolean {
  if (!isObject(wanted)) return wanted === undefined || equivalent(actual, wanted ?? undefined);
  return Object.entries(wanted).every(([key, value]) => holds(isObject(actual) ? actual[key] : undefined, value));
}

export interface MemberToken {
  secret: OnboardingObject;
  token: string;
  /** The cluster's own CA. */
  ca: string;
  /** `onboard` made it for this very Cluster, so nothing else uses it. */
  isOwn: boolean;
}

const FILLED_WITHIN = 30_000;

/** The token Secrets of Rolegate's account on a member. */
export class MemberTokens {
  constructor(
    private readonly member: OnboardingClient,
    private readonly onboarding: Onboarding,
  ) {}

  async list(): Promise<MemberToken[]> {
    const secrets = await this.member.attempt('list the token Secrets', () =>
      this.member.client.list(TYPES.Secret, {
        namespace: ROLEGATE_NAMESPACE,
        selectors: { fieldSelector: `type=${TOKEN_SECRET}` },
      }),
    );
    return secrets
      .filter(
        (secret) =>
          !isBeingDeleted(secret) &&
          secret.metadata.annotations?.['kubernetes.io/service-account.name'] === MEMBER_ACCOUNT,
      )
      .map((secret) => ({
        secret: { ...secret, apiVersion: 'v1', kind: 'Secret' },
        token: secretText(secret, 'token'),
        ca: secretText(secret, 'ca.crt'),
        isOwn: secret.metadata.labels?.[TOKEN_OWNER_LABEL] === tokenOwnerOf(this.onboarding),
      }));
  }

  async create(): Promise<MemberToken> {
    const wanted = tokenSecret(this.onboarding, randomBytes(4).toString('hex'));
    await this.member.apply(wanted);
    for (const deadline = Date.now() + FILLED_WITHIN; Date.now() < deadline; await sleep(100)) {
      const made = (await this.list()).find(({ secret }) => secret.metadata.name === wanted.metadata.name);
      if (made?.token) return made;
    }
    throw new InputError(
      `the member put no token into Secret ${ROLEGATE_NAMESPACE}/${wanted.metadata.name}; if it allows no lasting tokens, use --auth oidc`,
    );
  }
}

export interface Wait {
  /** Of the credentials that the status must be about, where an earlier status could be taken for it. */
  revision: string | undefined;
  timeout: number;
  say(line: string): void;
}

/** Waits until the Cluster is ready. Returns what to do if it is not. */
export async function awaitReady(
  hub: OnboardingClient,
  cluster: OnboardingObject,
  { revision, timeout, say }: Wait,
): Promise<string | undefined> {
  const deadline = Date.now() + timeout;
  let shown: string | undefined;
  for (;;) {
    const stored = await hub.find(cluster);
    const ready = stored && readyCondition(stored);
    const isCurrent = revision === undefined || ready?.message?.includes(describeRevision(revision));
    if (ready?.status === 'True' && isCurrent) return undefined;
    if (Date.now() >= deadline) return adviceOn(ready);
    const progress = ready?.status === 'False' ? `waiting: ${ready.message}` : 'waiting for Rolegate to connect';
    if (progress !== shown) say(progress);
    shown = progress;
    await sleep(200);
  }
}

function adviceOn(ready: Condition | undefined): string {
  if (ready?.status !== 'False')
    return 'Rolegate has not reported on these credentials. Check that it runs on the hub with its cluster controller, and that it handles this organization.';
  const isAboutAddress = /cannot reach|no answer/.test(ready.message ?? '');
  const advice = isAboutAddress
    ? ' If the hub reaches the member at another address than you do, give that with --server.'
    : '';
  return `${ready.reason}: ${ready.message}.${advice}`;
}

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
