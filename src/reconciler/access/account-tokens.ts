import { TOKEN_AUDIENCE } from '../../domain/greenhouse/cluster-secret.js';
import type { NamedMetadata } from '../../domain/kubernetes/object.js';
import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { dig } from '../../domain/values/json.js';
import { messageOf } from '../../domain/values/text.js';
import { ApiError, hasStatus } from '../../kube/api-error.js';
import type { KubeClient } from '../../kube/client.js';
import { bearer } from '../../kube/kubeconfig/identity.js';
import type { Issued } from '../../kube/member/renewed-credentials.js';

const RENEW_EVERY = 600_000;
/** Beyond `--revoke-timeout`: for the time until a deletion is noticed, and for clocks that differ. */
const MARGIN = 300_000;
const SHORTEST_USE = 60_000;

/** Requests tokens of the hub's ServiceAccount that has the name and the namespace of a Cluster's Secret. */
export class AccountTokens {
  constructor(
    private readonly hub: KubeClient,
    private readonly options: { revokeTimeout: number; now(): number; isReadOnly?: boolean },
  ) {}

  /** A token is renewed while it still outlasts a revocation, since the account goes with its namespace. */
  async issue(secret: NamedMetadata): Promise<Issued> {
    const reserve = this.options.revokeTimeout + MARGIN;
    const spec = { audiences: [TOKEN_AUDIENCE], expirationSeconds: Math.ceil((reserve + RENEW_EVERY) / 1000) };
    const request = (): Promise<unknown> => this.hub.requestToken(secret, { spec });
    const answer = await request()
      .catch(async (error: unknown) => {
        if (!hasStatus(error, 404) || this.options.isReadOnly) throw error;
        await this.#createAccount(secret);
        return request();
      })
      .catch((error: unknown) => {
        throw explained(error, secret, this.options.isReadOnly);
      });
    const [token, end] = [dig(answer, 'status', 'token'), dig(answer, 'status', 'expirationTimestamp')];
    if (typeof token !== 'string') throw new Error("the hub's answer has no token");
    // The hub may have shortened the lifetime.
    const expiresAt = Date.parse(String(end));
    const renewAt = Math.max(expiresAt - reserve, this.options.now() + SHORTEST_USE);
    return { identity: { authorization: bearer(token) }, expiresAt, renewAt };
  }

  /** The Secret owns it, so it goes only after the Secret's finalizer has let go. */
  async #createAccount({ name, namespace, uid = '' }: NamedMetadata): Promise<void> {
    const ownerReferences = [{ apiVersion: 'v1', kind: 'Secret', name, uid }];
    const account = { metadata: { name, namespace, ownerReferences }, automountServiceAccountToken: false };
    await this.hub.create(TYPES.ServiceAccount, account).catch((error: unknown) => {
      if (!hasStatus(error, 409)) throw error;
    });
  }
}

function explained(error: unknown, { namespace, name }: NamedMetadata, isReadOnly = false): Error {
  const advice = isReadOnly
    ? 'you may not request it'
    : 'Rolegate may not request it; set the chart value hubIdentity.enabled';
  const lacksPermission = hasStatus(error, 403) && /cannot create resource/.test(messageOf(error));
  const cause = lacksPermission ? advice : messageOf(error);
  const message = `the hub gives no token of ServiceAccount ${namespace}/${name}: ${cause}`;
  return lacksPermission ? new ApiError(403, message) : new Error(message);
}
