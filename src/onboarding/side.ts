import type { OnboardingObject } from '../domain/greenhouse/onboarding.js';
import { qualifiedName } from '../domain/kubernetes/object.js';
import { type ResourceType, typeOf } from '../domain/kubernetes/resource-types.js';
import { InputError } from '../domain/values/input-error.js';
import { equivalent, isObject, type JsonObject } from '../domain/values/json.js';
import { messageOf } from '../domain/values/text.js';
import { hasStatus } from '../kube/api-error.js';
import type { KubeClient } from '../kube/client.js';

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
