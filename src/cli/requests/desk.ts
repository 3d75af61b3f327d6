import * as z from 'zod';
import type { Caller } from '../../domain/admission/rule.js';
import type { KubeObject } from '../../domain/kubernetes/object.js';
import { type ResourceType, resourceName, TYPES } from '../../domain/kubernetes/resource-types.js';
import { MemoryState, type State } from '../../domain/kubernetes/state.js';
import { InputError } from '../../domain/values/input-error.js';
import { dig } from '../../domain/values/json.js';
import { ignoreFaults, readerOf } from '../../domain/values/shape.js';
import { messageOf, printable, quote } from '../../domain/values/text.js';
import { ApiError, ConnectionError, hasStatus } from '../../kube/api-error.js';
import { KubeClient } from '../../kube/client.js';
import { loadHubEndpoint } from '../../kube/hub-endpoint.js';

export interface DeskFlags {
  namespace?: string;
  kubeconfig?: string;
  context?: string;
  output: 'text' | 'json';
}

export const REFUSED = 1;

const readUser = readerOf(z.object({ username: z.string(), groups: z.array(z.string()).optional() }));

class Refusal extends Error {}

/** One organization on the hub, as the person at the command line may see it. */
export class Desk {
  private constructor(
    private readonly client: KubeClient,
    readonly organization: string,
  ) {}

  /** Returns the exit status. */
  static async open(flags: DeskFlags, work: (desk: Desk) => Promise<number>): Promise<number> {
    const endpoint = await loadHubEndpoint({ ...flags, interactive: true });
    const client = new KubeClient(endpoint, { timeout: 30_000 });
    const desk = new Desk(client, flags.namespace ?? endpoint.namespace);
    try {
      if (await client.lacksGroupOf(TYPES.AccessRequest))
        throw new InputError(`${endpoint.server} has no AccessRequests; is this the hub, and is access on request on?`);
      return await work(desk);
    } catch (error) {
      if (error instanceof ApiError || error instanceof ConnectionError) throw new InputError(desk.#explain(error));
      if (!(error instanceof Refusal)) throw error;
      process.stderr.write(`rolegate: ${printable(error.message)}\n`);
      return REFUSED;
    } finally {
      client.close();
    }
  }

  async whoAmI(): Promise<Caller> {
    const review = await this.client.create(TYPES.SelfSubjectReview, {});
    const { username, groups = [] } = readUser(dig(review, 'status', 'userInfo'), ignoreFaults);
    return { name: username, groups };
  }

  get(type: ResourceType, name: string): Promise<KubeObject | undefined> {
    return this.client.get(type, name, { namespace: this.organization });
  }

  async read(types: ResourceType[]): Promise<State> {
    const state = new MemoryState();
    const lists = types.map(async (type) => {
      const objects = state.edit(type);
      for (const object of await this.client.list(type, { namespace: this.organization })) objects.set(object);
    });
    await Promise.all(lists);
    return state;
  }

  async create(type: ResourceType, prefix: string, spec: unknown): Promise<KubeObject> {
    // A name must not have a dot before the dash, and the API server cuts a long prefix wherever it ends.
    const generateName = `${prefix.slice(0, 50).replace(/[^a-z0-9]+$/, '')}-`;
    const object = { metadata: { generateName, namespace: this.organization }, spec };
    try {
      return await this.client.create(type, object);
    } catch (error) {
      if (hasStatus(error, 403, 422)) throw new Refusal(this.#explain(error));
      const mayExist =
        error instanceof ConnectionError ? `; look with "kubectl get ${resourceName(type)}" before you try again` : '';
      throw new InputError(this.#explain(error) + mayExist);
    }
  }

  #explain(error: unknown): string {
    const message = messageOf(error).replace(/^admission webhook "[^"]*" denied the request: /, '');
    const isElsewhere = /cannot (get|list|create) resource|^namespaces ".*" not found/.test(message);
    return isElsewhere
      ? `${message}; if ${quote(this.organization)} is not your organization, name that with -n`
      : message;
  }
}
