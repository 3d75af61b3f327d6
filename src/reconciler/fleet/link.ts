import { CONNECTION_FAILED, RECONCILE_FAILED } from '../../domain/greenhouse/binding-status.js';
import { failure, type Outcome } from '../../domain/kubernetes/condition.js';
import { InputError } from '../../domain/values/input-error.js';
import { hasStatus } from '../../kube/api-error.js';
import { vetKubeconfig } from '../../kube/member-endpoint.js';
import type { Endpoint } from '../../kube/transport.js';
import type { Member } from '../member/member.js';
import { KUBECONFIG_SECRET_TYPE } from './kubeconfig-secrets.js';

const GRANT_PERMISSIONS = '; give these credentials the permissions in manifests/member/rbac.yaml';

/** One Cluster's connections: the one that its Secret names now, and earlier ones that may still need cleaning. */
export class Link {
  current: Member | undefined;
  /** Each with the time to give up on it, once its revocation has started. */
  readonly retiring = new Map<Member, number | undefined>();
  /** The Cluster and its Secret both exist, and neither is being deleted. */
  wanted = false;
  /** The older Cluster that reaches the same API server. */
  duplicateOf: string | undefined;
  /** An earlier server has been cleaned, handed to a twin or given up, and the Cluster does not say so yet. */
  formerServerSettled = false;
  /** What was left behind and is still to be reported. */
  readonly abandoned: string[] = [];
  #refusal: Outcome | undefined;
  #kubeconfig: string | undefined;

  constructor(
    readonly organization: string,
    readonly name: string,
    private readonly connect: (endpoint: Endpoint) => Member,
  ) {}

  get members(): Member[] {
    return [...(this.current ? [this.current] : []), ...this.retiring.keys()];
  }

  /** Follows the Cluster and its Secret. Without a `kubeconfig`, only connections that exist can still revoke. */
  follow(wanted: boolean, kubeconfig: string | undefined): void {
    const isBack = wanted && !this.wanted;
    this.wanted = wanted;
    if (kubeconfig !== undefined && (isBack || kubeconfig !== this.#kubeconfig)) this.#connect(kubeconfig);
    if (!wanted) this.#retireCurrent();
  }

  drop(member: Member): void {
    member.stop();
    this.retiring.delete(member);
  }

  /** The Cluster's `Ready`, or `undefined` while that is not known yet. */
  get readiness(): Outcome | undefined {
    if (!this.wanted)
      return failure(
        'SecretNotFound',
        `Secret ${this.name} of type ${KUBECONFIG_SECRET_TYPE} is missing, or it or the Cluster is being deleted`,
      );
    if (this.duplicateOf !== undefined) {
      return failure(
        'DuplicateCluster',
        `The older Cluster ${this.duplicateOf} reaches the same API server; delete one of the two`,
      );
    }
    if (!this.current) return this.#refusal;
    const { failure: down, isUp, version } = this.current.connection;
    if (down) return failure(CONNECTION_FAILED, down.message + (hasStatus(down, 403) ? GRANT_PERMISSIONS : ''));
    return isUp && version !== undefined
      ? { ok: true, reason: 'Connected', message: 'The API server answers' }
      : undefined;
  }

  /** How a binding stands here, once that is known. `settled` means that it has no unwanted objects here. */
  resultFor(binding: string): { outcome: Outcome; settled: boolean } | undefined {
    if (this.current && this.duplicateOf === undefined) {
      const outcome = this.current.outcome(binding);
      return outcome && { outcome, settled: outcome.ok };
    }
    const message = this.readiness?.message ?? '';
    if (this.duplicateOf !== undefined) return { outcome: failure(RECONCILE_FAILED, message), settled: true };
    const settled = !this.wanted && this.members.every((member) => member.outcome(binding)?.ok);
    return { outcome: failure(CONNECTION_FAILED, message), settled };
  }

  #connect(kubeconfig: string): void {
    this.#retireCurrent();
    this.#kubeconfig = kubeconfig;
    try {
      if (kubeconfig === '') throw new InputError('it has neither the key greenhousekubeconfig nor kubeconfig');
      const endpoint = vetKubeconfig(kubeconfig);
      // New credentials for the same address: there is nothing to clean.
      for (const member of this.retiring.keys()) if (member.connection.server === endpoint.server) this.drop(member);
      this.current = this.connect(endpoint);
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      this.#refusal = failure(
        'KubeconfigRefused',
        `The kubeconfig in Secret ${this.name} is refused: ${error.message}`,
      );
    }
  }

  #retireCurrent(): void {
    this.current?.setMode('standby');
    if (this.current) this.retiring.set(this.current, undefined);
    this.current = undefined;
    this.duplicateOf = undefined;
  }
}
