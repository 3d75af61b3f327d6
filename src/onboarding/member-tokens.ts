import { randomBytes } from 'node:crypto';
import {
  MEMBER_ACCOUNT,
  type Onboarding,
  type OnboardingObject,
  TOKEN_OWNER_LABEL,
  TOKEN_SECRET,
  tokenOwnerOf,
  tokenSecret,
} from '../domain/greenhouse/onboarding.js';
import { ROLEGATE_NAMESPACE } from '../domain/kubernetes/namespace-pattern.js';
import { isBeingDeleted } from '../domain/kubernetes/object.js';
import { TYPES } from '../domain/kubernetes/resource-types.js';
import { secretText } from '../domain/kubernetes/secret.js';
import { InputError } from '../domain/values/input-error.js';
import { sleep } from '../kube/timing.js';
import type { OnboardingClient } from './side.js';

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
