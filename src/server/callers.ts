import type { TLSSocket } from 'node:tls';
import type { FastifyRequest, onRequestAsyncHookHandler } from 'fastify';
import type { Claims } from '../domain/openchoreo/policy-index.js';
import { HttpError } from './http-error.js';

export interface CallerPolicy {
  /** The server listens on loopback only. The peer's address does not count: a proxy in the pod makes every peer local. */
  loopback: boolean;
  requireClientCert: boolean;
  verifyToken: ((token: string) => Promise<Claims>) | undefined;
}

export interface DecisionCaller {
  /** From the bearer token, if there is one. */
  claims: Claims | undefined;
  /** Holds a client certificate, or is anonymous where that is allowed: may ask about anyone. */
  trusted: boolean;
}

const NEEDS_CERTIFICATE = 'present a client certificate signed by the CA in --client-ca';

function hasCertificate({ raw }: FastifyRequest): boolean {
  const socket = raw.socket as TLSSocket;
  // A resumed TLS 1.3 session counts as authorized even if it never had a certificate.
  return socket.authorized === true && socket.getPeerX509Certificate() !== undefined;
}

/** Who may call which route. Each check runs before the body is read. */
export class Callers {
  readonly #policy: CallerPolicy;
  readonly #known = new WeakMap<FastifyRequest, DecisionCaller>();

  constructor(policy: CallerPolicy) {
    this.#policy = policy;
  }

  /** API servers send no certificate to admission webhooks unless they are told to. */
  get admissionHooks(): onRequestAsyncHookHandler[] {
    return this.#policy.requireClientCert ? [this.needCertificate] : [];
  }

  readonly needCertificate = async (request: FastifyRequest): Promise<void> => {
    if (!this.#isOpen && !hasCertificate(request)) throw new HttpError(401, NEEDS_CERTIFICATE);
  };

  readonly needCertificateOrToken = async (request: FastifyRequest): Promise<void> => {
    const { authorization } = request.headers;
    const claims = authorization === undefined ? undefined : await this.#verify(authorization);
    const trusted = hasCertificate(request) || (this.#isOpen && !claims);
    if (!trusted && !claims) throw new HttpError(401, `send a bearer token, or ${NEEDS_CERTIFICATE}`);
    this.#known.set(request, { claims, trusted });
  };

  of(request: FastifyRequest): DecisionCaller {
    return this.#known.get(request) ?? { claims: undefined, trusted: false };
  }

  get #isOpen(): boolean {
    return this.#policy.loopback && !this.#policy.requireClientCert;
  }

  #verify(header: string): Promise<Claims> {
    const token = /^Bearer +(\S+)$/i.exec(header)?.[1];
    if (!token) throw new HttpError(401, 'the Authorization header must be "Bearer <JWT>"');
    if (!this.#policy.verifyToken)
      throw new HttpError(401, 'this server verifies no tokens; start it with --jwks-url or --jwks-file');
    return this.#policy.verifyToken(token);
  }
}
