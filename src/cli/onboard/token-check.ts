import { TYPES } from '../../domain/kubernetes/resource-types.js';
import { ApiError } from '../../kube/api-error.js';
import { builtInApis } from '../../kube/built-in.js';
import { KubeClient } from '../../kube/client.js';
import { bearer } from '../../kube/kubeconfig/identity.js';
import { sleep } from '../../kube/timing.js';

/** A member's API servers may take a moment to learn of a new token, and longer to learn of its role. */
const KNOWN_WITHIN = { token: 2000, role: 10_000 };

/**
 * Tries Rolegate's token at the address at which `member` is administered, and says what to do if it is refused there.
 * A gateway such as Rancher's or Teleport's lets the administrator in, but knows none of the member's own tokens.
 */
export async function whyTokenIsRefused(member: KubeClient, token: string): Promise<string | undefined> {
  const status = await refusalOf(member, token);
  if (status === undefined) return undefined;
  const { authentication } = builtInApis(member);
  const review = await authentication.createTokenReview({ body: { spec: { token } } }).catch(() => undefined);
  if (review?.status && !review.status.authenticated)
    return 'The member does not accept the token in its own Secret. Add --rotate for a new one, or use --auth oidc.';
  return `The address in your kubeconfig, ${member.endpoint.server}, answers the member's own token with ${status}, as a gateway does that takes only its own tokens. Give the address of the member's API server with --server.`;
}

/** The status with which the token is turned away. A connection that fails says nothing about the token. */
async function refusalOf({ endpoint }: KubeClient, token: string): Promise<number | undefined> {
  const { cert: _cert, key: _key, ...trust } = (await endpoint.credentials()).tls;
  const credentials = { authorization: bearer(token), tls: trust };
  const { server, createAgent } = endpoint;
  const client = new KubeClient({ server, createAgent, credentials: () => credentials });
  const selectors = { fieldSelector: 'metadata.name=kube-system' };
  try {
    for (const started = Date.now(); ; await sleep(250)) {
      const status = await client.list(TYPES.Namespace, { selectors }).then(
        () => undefined,
        (error: unknown) => (error instanceof ApiError && isRefusal(error.status) ? error.status : undefined),
      );
      if (status === undefined || Date.now() - started >= KNOWN_WITHIN[status === 403 ? 'role' : 'token'])
        return status;
    }
  } finally {
    client.close();
  }
}

/** A gateway may also redirect to its page for signing in. */
function isRefusal(status: number): boolean {
  return status === 401 || status === 403 || (status >= 300 && status < 400);
}
