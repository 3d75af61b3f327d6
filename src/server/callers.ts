import { readFileSync } from 'node:fs';
import type { TLSSocket } from 'node:tls';
import type { FastifyRequest, onRequestAsyncHookHandler } from 'fastify';
import { createLocalJWKSet, createRemoteJWKSet, errors, type JWTPayload, type JWTVerifyGetKey, jwtVerify } from 'jose';
import { isLoopback } from '../domain/kubernetes/kubeconfig.js';
import type { Claims } from '../domain/openchoreo/policy-index.js';
import { InputError } from '../domain/values/fault.js';
import { clip, messageOf, printable } from '../domain/values/text.js';
import { HttpError } from './http.js';

export interface TokenOptions {
  jwksUrl?: string | undefined;
  jwksFile?: string | undefined;
  jwtIssuer?: string | undefined;
  jwtAudience?: string | undefined;
  jwtAnyAudience?: boolean | undefined;
  jwksAllowHttp?: boolean | undefined;
}

/** Public-key algorithms only: with HMAC, a published key could be used to sign. */
const ALGORITHMS = 'RS256 RS384 RS512 PS256 PS384 PS512 ES256 ES384 ES512 EdDSA Ed25519'.split(' ');
/** How soon an unknown key, or a failure, leads to another read of the keys. */
const COOLDOWN = 1000;
/** How long a key that was withdrawn can still be used. */
const KEY_LIFETIME = 300_000;

export function tokenVerifier(options: TokenOptions): (token: string) => Promise<Claims> {
  const { jwksUrl, jwksFile, jwtIssuer: issuer, jwtAudience: audience } = options;
  if (!issuer || Boolean(audience) === Boolean(options.jwtAnyAudience) || Boolean(jwksUrl) === Boolean(jwksFile)) {
    throw new InputError(
      'verifying tokens takes --jwt-issuer, one of --jwt-audience and --jwt-any-audience, and one of --jwks-url and --jwks-file',
    );
  }
  const keys = jwksUrl ? remoteKeys(jwksUrl, options.jwksAllowHttp ?? false) : fileKeys(jwksFile ?? '');
  return async (token) => {
    try {
      const { payload } = await jwtVerify(token, keys, {
        issuer,
        audience: audience || undefined,
        algorithms: ALGORITHMS,
        requiredClaims: ['exp'],
      });
      return claimsOf(payload);
    } catch (error) {
      if (error instanceof HttpError) throw error;
      throw new HttpError(401, `the token is refused: ${printable(clip(messageOf(error), 200))}`);
    }
  };
}

function claimsOf(payload: JWTPayload): Claims {
  return Object.fromEntries(
    Object.entries(payload).flatMap(([name, value]): [string, string | string[]][] => {
      if (typeof value === 'string') return [[name, value]];
      // The strings of a mixed list still count: dropping them all could drop the one that a deny is about.
      return Array.isArray(value) ? [[name, value.filter((entry) => typeof entry === 'string')]] : [];
    }),
  );
}

function remoteKeys(address: string, allowHttp: boolean): JWTVerifyGetKey {
  const url = URL.parse(address);
  if (!url || !(url.protocol === 'https:' || (url.protocol === 'http:' && (allowHttp || isLoopback(url.hostname))))) {
    throw new InputError(
      '--jwks-url must be an https:// URL, or http:// on loopback; --jwks-allow-http permits http:// elsewhere',
    );
  }
  const keys = createRemoteJWKSet(url, {
    cooldownDuration: COOLDOWN,
    cacheMaxAge: KEY_LIFETIME,
    timeoutDuration: 3000,
  });
  return async (header, token) => {
    try {
      return await keys(header, token);
    } catch (error) {
      if (error instanceof errors.JWKSNoMatchingKey || error instanceof errors.JWKSMultipleMatchingKeys) throw error;
      throw new HttpError(503, `cannot fetch the signing keys (JWKS): ${messageOf(error)}`);
    }
  };
}

function fileKeys(file: string): JWTVerifyGetKey {
  const read = (): JWTVerifyGetKey => createLocalJWKSet(JSON.parse(readFileSync(file, 'utf8').replace(/^\uFEFF/, '')));
  let keys: JWTVerifyGetKey;
  try {
    keys = read();
  } catch (error) {
    throw new InputError(`cannot read --jwks-file ${file}: ${messageOf(error)}`);
  }
  let readAt = performance.now();
  return (header, token) => {
    if (performance.now() - readAt > COOLDOWN) {
      try {
        keys = read();
      } catch (error) {
        throw new HttpError(503, `cannot read the signing keys (JWKS): ${messageOf(error)}`);
      }
      readAt = performance.now();
    }
    return keys(header, token);
  };
}

export interface CallerPolicy {
  /** The server listens on loopback only. The peer's address does not count: a proxy in the pod makes every peer local. */
  loopback: boolean;
  requireClientCert: boolean;
  verifyToken: ((token: string) => Promise<Claims>) | undefined;
}

interface DecisionCaller {
  /** From the bearer token, if there is one. */
  claims: Claims | undefined;
  /** Whether the caller may ask about anyone: it has a client certificate, or is anonymous where that is allowed. */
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
  readonly #known = new WeakMap<FastifyRequest, DecisionCaller>();

  constructor(private readonly policy: CallerPolicy) {}

  /** The checks for `/mutate` and `/validate`. There are none by default, as an API server sends no certificate. */
  get admissionHooks(): onRequestAsyncHookHandler[] {
    return this.policy.requireClientCert ? [this.needCertificate] : [];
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
    return this.policy.loopback && !this.policy.requireClientCert;
  }

  #verify(header: string): Promise<Claims> {
    const token = /^Bearer +(\S+)$/i.exec(header)?.[1];
    if (!token) throw new HttpError(401, 'the Authorization header must be "Bearer <JWT>"');
    if (!this.policy.verifyToken)
      throw new HttpError(401, 'this server verifies no tokens; start it with --jwks-url or --jwks-file');
    return this.policy.verifyToken(token);
  }
}
