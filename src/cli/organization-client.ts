import { randomInt } from 'node:crypto';
import type { Caller } from '../domain/admission/rule.js';
import { adviseOutsider } from '../domain/greenhouse/organization.js';
import { normalize } from '../domain/kinds.js';
import { namePrefix } from '../domain/kubernetes/generated-names.js';
import type { KubeObject } from '../domain/kubernetes/object.js';
import { type ResourceType, resourceName, type Stored, TYPES } from '../domain/kubernetes/resource-types.js';
import { listOf, MemoryState, type State } from '../domain/kubernetes/state.js';
import { InputError } from '../domain/values/fault.js';
import type { JsonObject } from '../domain/values/json.js';
import { messageOf, printable, quote } from '../domain/values/text.js';
import { ApiError, ConnectionError, hasStatus, mayHaveHappened, NotPermitted } from '../kube/api-error.js';
import { KubeClient } from '../kube/client.js';
import { type HubEndpoint, loadHubEndpoint } from '../kube/kubeconfig/hub-endpoint.js';
import { sleep } from '../kube/timing.js';

export interface OrganizationFlags {
  organization?: string;
  namespace?: string;
  kubeconfig?: string;
  context?: string;
  output: 'text' | 'json';
}

export const REFUSED = 1;

const MOST_TRIES = 3;
/** The hub may still be admitting an object whose answer was lost. */
const LOOK_AFTER = 500;

/** The characters of the API server's own generated names, which spell no words. */
const LETTERS = 'bcdfghjklmnpqrstvwxz2456789';
const randomSuffix = (): string => Array.from({ length: 5 }, () => LETTERS[randomInt(LETTERS.length)]).join('');

/** The hub has refused a write, which ends the command with the status `REFUSED`. */
class Refusal extends Error {}

/** Who the person at the command line is on a cluster. */
export async function callerOn(client: KubeClient): Promise<Caller> {
  const { username, groups } = await (await import('../kube/built-in.js')).identityOn(client);
  return { name: username, groups };
}

/** One organization on the hub, as the person at the command line may see it. */
export class OrganizationClient {
  private constructor(
    private readonly client: KubeClient,
    readonly endpoint: HubEndpoint,
    readonly organization: string,
  ) {}

  /** Connects to the hub, runs `work`, and returns the exit status. The hub must have the kind that the command is about. */
  static async open(
    flags: Omit<OrganizationFlags, 'output'>,
    kind: ResourceType,
    work: (hub: OrganizationClient) => Promise<number>,
  ): Promise<number> {
    const endpoint = await loadHubEndpoint({ ...flags, interactive: true });
    const client = new KubeClient(endpoint);
    const hub = new OrganizationClient(client, endpoint, flags.organization ?? flags.namespace ?? endpoint.namespace);
    try {
      if (await client.isKnownToLack(kind)) {
        const remedy = kind === TYPES.AccessRequest ? 'is access on request on' : 'has it been upgraded';
        throw new InputError(`${endpoint.server} has no ${kind.kind}s; is this the hub, and ${remedy}?`);
      }
      return await work(hub);
    } catch (error) {
      if (error instanceof ApiError || error instanceof ConnectionError) throw new InputError(hub.#explain(error));
      if (!(error instanceof Refusal)) throw error;
      process.stderr.write(`rolegate: ${printable(error.message)}\n`);
      return REFUSED;
    } finally {
      client.close();
    }
  }

  whoAmI(): Promise<Caller> {
    return callerOn(this.client);
  }

  async get<Kind extends string>(type: ResourceType<Kind>, name: string): Promise<Stored<Kind> | undefined> {
    const raw = await this.client.get(type, name, { namespace: this.organization });
    return raw && normalize(type, raw);
  }

  async list(type: ResourceType): Promise<KubeObject[]> {
    const objects = await this.client.listIfInstalled(type, { namespace: this.organization });
    return objects.map((object) => normalize(type, object));
  }

  async read(types: ResourceType[]): Promise<State> {
    const state = new MemoryState();
    const lists = types.map(async (type) => {
      const objects = state.edit(type);
      for (const object of await this.list(type)) objects.set(object);
    });
    await Promise.all(lists);
    return state;
  }

  /** The hub lists any namespace without complaint, so a wrong one looks like an organization in which nothing happens. */
  whyNoOrganization(state: State, types: ResourceType[]): string | undefined {
    if (types.some((type) => [...listOf(state, type)].length > 0)) return undefined;
    return `${quote(this.organization)} has no Team, Cluster or request; name your organization with -n`;
  }

  /**
   * Creates one object, and never two. The name is chosen here and not by the hub, so that after a lost answer the
   * object can be looked for, and sent again if it is not there.
   */
  async create<Kind extends string>(type: ResourceType<Kind>, prefix: string, spec: unknown): Promise<Stored<Kind>> {
    const name = namePrefix(prefix) + randomSuffix();
    const object = { metadata: { name, namespace: this.organization }, spec };
    let lost: unknown;
    for (let tries = 1; tries <= MOST_TRIES; tries++) {
      try {
        return normalize(type, await this.client.create(type, object));
      } catch (error) {
        if (mayHaveHappened(error) || hasStatus(error, 500)) lost = error;
        if (lost === undefined && hasStatus(error, 409)) return this.create(type, prefix, spec);
        // A second try may be refused only because the first has arrived meanwhile.
        const stored = lost === undefined ? undefined : await this.#lookFor(type, name, lost);
        if (stored) return stored;
        if (hasStatus(error, 403, 422)) throw new Refusal(this.#explain(error));
        if (!mayHaveHappened(error)) throw new InputError(this.#explain(error));
      }
    }
    throw this.#unknownOutcome(type, name, lost);
  }

  /** Patches the very version of an object that was read, or without a patch deletes it. */
  async change(type: ResourceType, object: KubeObject, patch: JsonObject | undefined): Promise<void> {
    try {
      await (patch
        ? this.client.patch(type, object, patch)
        : this.client.delete(type, object, { onlyIfUnchanged: true }));
    } catch (error) {
      throw hasStatus(error, 403, 422) ? new Refusal(this.#explain(error)) : error;
    }
  }

  async #lookFor<Kind extends string>(
    type: ResourceType<Kind>,
    name: string,
    lost: unknown,
  ): Promise<Stored<Kind> | undefined> {
    await sleep(LOOK_AFTER);
    return this.get(type, name).catch(() => Promise.reject(this.#unknownOutcome(type, name, lost)));
  }

  #unknownOutcome(type: ResourceType, name: string, cause: unknown): InputError {
    const command = `kubectl get ${resourceName(type)} ${name} -n ${this.organization}`;
    return new InputError(
      `${this.#explain(cause)}; it may have been created, so look with "${command}" before you try again`,
    );
  }

  #explain(error: unknown): string {
    // The API server puts this before the words of Rolegate's own webhook, which are clearer without it.
    const message = messageOf(error).replace(/^admission webhook "[^"]*" denied the request: /, '');
    const lacksNamespace = error instanceof ApiError && error.status === 404 && error.objectName === this.organization;
    if (lacksNamespace) return `${message}; if ${quote(this.organization)} is not your organization, name that with -n`;
    return error instanceof NotPermitted ? `${message}; ${adviseOutsider(this.organization, '-n')}` : message;
  }
}
