import { type FieldNames, KUBECONFIG_FIELDS } from '../domain/inventory/field-names.js';
import { backoff } from './timing.js';

/** The API server answered, and said no. */
export class ApiError extends Error {
  readonly status: number;
  /** From `Retry-After`, in milliseconds. */
  readonly retryAfter: number;
  /** The name of the object that the answer is about, if it names one. */
  readonly objectName: string | undefined;

  constructor(status: number, message: string, retryAfterSeconds = 0, objectName?: string) {
    super(message);
    this.status = status;
    this.retryAfter = Math.min(Math.max(retryAfterSeconds || 0, 0), 300) * 1000;
    this.objectName = objectName;
  }
}

/** A 403 from the API server's authorizer, and not from a webhook, a policy or a quota. */
export class NotPermitted extends ApiError {}

/** No answer came. A write that ends this way may or may not have happened. */
export class ConnectionError extends Error {
  /** `code` is Node's code for the cause, such as `ECONNREFUSED`, where there is one. */
  constructor(
    message: string,
    readonly code?: string,
  ) {
    super(message);
  }
}

/** A connection that had been working ended before the answer began. A new one may well work. */
export class ConnectionLost extends ConnectionError {}

/** The connection was closing and the server did not take the request, so it is safe to send on a new one. */
export class NotTaken extends ConnectionLost {}

/** An answer began and did not end. */
export class BrokenAnswer extends ConnectionError {}

/** A write was not sent, because its sender was no longer allowed to or no longer wanted it. */
export class NotSent extends ConnectionError {}

export function hasStatus(error: unknown, ...statuses: number[]): boolean {
  return error instanceof ApiError && statuses.includes(error.status);
}

/** For `catch`: an answer with one of these statuses becomes `undefined`, and any other error is thrown again. */
export function ignoreStatus(...statuses: number[]): (error: unknown) => undefined {
  return (error) => {
    if (!hasStatus(error, ...statuses)) throw error;
  };
}

/** The write was based on a cache that lags. Trying again soon mends that. */
export function isStaleWrite(error: unknown): boolean {
  return hasStatus(error, 404, 409);
}

/** The server cannot be used at all: it does not answer, or does not accept the credentials. */
export function isUnreachable(error: unknown): boolean {
  return isUnanswered(error) || hasStatus(error, 401);
}

/** No answer came, or an error that a gateway may have made, which says nothing about the server behind it. */
export function isUnanswered(error: unknown): boolean {
  return error instanceof ConnectionError || hasStatus(error, 502, 503, 504);
}

/** Whether a write that failed may have happened all the same. */
export function mayHaveHappened(error: unknown): boolean {
  return isUnanswered(error) && !(error instanceof NotSent || error instanceof NotTaken);
}

export function retryAfterOf(error: unknown): number {
  return error instanceof ApiError ? error.retryAfter : 0;
}

/** How long to wait after a failure: the backoff, or longer if the server asks for that. */
export function pauseAfter(error: unknown, failures: number, first: number, longest: number): number {
  return Math.max(retryAfterOf(error), backoff(failures, first, longest));
}

const NO_ROUTE = 'there is no route to it; check the address, and the network between here and there';

/** What Node's error codes mean for someone who can edit the source of the credentials. */
function causesIn({ source, ca, serverName }: FieldNames): Record<string, string> {
  const untrusted = `its certificate is not signed by ${source}'s CA; put the cluster's CA into ${ca}`;
  const noTls = `it does not speak TLS; check the scheme and the port in ${source}`;
  const badClient = `it refuses the client certificate; renew the certificate in ${source}`;
  return {
    UNABLE_TO_VERIFY_LEAF_SIGNATURE: untrusted,
    UNABLE_TO_GET_ISSUER_CERT: untrusted,
    UNABLE_TO_GET_ISSUER_CERT_LOCALLY: untrusted,
    SELF_SIGNED_CERT_IN_CHAIN: untrusted,
    DEPTH_ZERO_SELF_SIGNED_CERT: untrusted,
    CERT_SIGNATURE_FAILURE: untrusted,
    CERT_HAS_EXPIRED: `its certificate, or ${source}'s CA, has expired; renew it`,
    CERT_NOT_YET_VALID: 'its certificate is not valid yet; check the clocks of both machines',
    ERR_TLS_CERT_ALTNAME_INVALID: `its certificate is for other names; use one of them as the server, or as ${serverName}`,
    EPROTO: noTls,
    ERR_SSL_WRONG_VERSION_NUMBER: noTls,
    ERR_SSL_PACKET_LENGTH_TOO_LONG: noTls,
    ERR_SSL_SSLV3_ALERT_BAD_CERTIFICATE: badClient,
    ERR_SSL_SSLV3_ALERT_CERTIFICATE_EXPIRED: badClient,
    ERR_SSL_TLSV1_ALERT_UNKNOWN_CA: badClient,
    ECONNREFUSED: `nothing listens there; check that the API server runs, and the port in ${source}`,
    ECONNRESET: 'the connection was cut; check the API server, and any load balancer or firewall before it',
    ENOTFOUND: `its name is unknown to DNS; check the server in ${source}`,
    EAI_AGAIN: 'DNS does not answer; check the name servers of this machine or pod',
    EHOSTUNREACH: NO_ROUTE,
    ENETUNREACH: NO_ROUTE,
    ETIMEDOUT: NO_ROUTE,
  };
}

/** With a proxy, the only name that is looked up here and the only port that is dialled are the proxy's. */
const ABOUT_PROXY = ['ECONNREFUSED', 'ENOTFOUND', 'EHOSTUNREACH', 'ENETUNREACH'];

/** What the advice on a failed connection depends on. */
export interface ConnectionSettings {
  fieldNames?: FieldNames | undefined;
  hasProxy?: boolean;
}

export function explainConnectionError(
  { code, message }: Partial<NodeJS.ErrnoException>,
  { fieldNames = KUBECONFIG_FIELDS, hasProxy = false }: ConnectionSettings = {},
): string | undefined {
  if (!code) return message;
  const cause =
    hasProxy && ABOUT_PROXY.includes(code)
      ? `its proxy cannot be reached; check ${fieldNames.proxy} in ${fieldNames.source}, or HTTPS_PROXY`
      : causesIn(fieldNames)[code];
  return cause ? `${cause} (${code})` : code;
}
