import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import { isIP } from 'node:net';
import { checkServerIdentity, createSecureContext } from 'node:tls';
import { dig, parseOrUndefined } from '../domain/values/json.js';
import { clip, printable } from '../domain/values/text.js';
import { ApiError, ConnectionError } from './api-error.js';
import { describeRefusal, explainConnectionError } from './connection-causes.js';

export interface Credentials {
  authorization?: string | undefined;
  /** The same object for as long as it holds: a new one starts a new connection pool. */
  tls: Pick<https.AgentOptions, 'ca' | 'cert' | 'key' | 'servername' | 'rejectUnauthorized'>;
  headers?: http.OutgoingHttpHeaders | undefined;
}

export interface Endpoint {
  server: string;
  credentials(): Credentials | Promise<Credentials>;
  /** Hears that the server answered these with 401. It may have others to offer afterwards. */
  refused?(credentials: Credentials): void;
  /** What to do about a 401, where the credentials are from no kubeconfig. */
  ifRefused?: string | undefined;
  /** Makes the connection pool, where that goes through a proxy. */
  createAgent?: ((options: https.AgentOptions) => http.Agent) | undefined;
}

export interface Call {
  method: string;
  path: string;
  /** Sent as JSON, unless it is a form. */
  body?: unknown;
  accept?: string | undefined;
  /** For the whole exchange, in milliseconds. */
  timeout: number;
  signal?: AbortSignal | undefined;
  /** Asked at the last moment before a write leaves the process. */
  mayWrite?: (() => boolean) | undefined;
}

const CONNECT_TIMEOUT = 5000;
/** The API server closes idle connections after 90 s; closing first avoids a race with it. */
const IDLE_TIMEOUT = 80_000;
/** A member cluster is not trusted to stop talking. */
const LARGEST_RESPONSE = 128 * 1024 * 1024;

class StaleSocket extends ConnectionError {}

/** HTTP to one API server over one keep-alive pool. */
export class Transport {
  readonly #endpoint: Endpoint;
  readonly #url: URL;
  #pool: { tls: Credentials['tls']; agent: http.Agent } | undefined;
  #closed = false;

  constructor(endpoint: Endpoint) {
    this.#endpoint = endpoint;
    this.#url = new URL(endpoint.server);
  }

  /** Resolves with a successful response whose body is still to be read. */
  async open(call: Call, mayRenew = true): Promise<IncomingMessage> {
    const credentials = await this.#endpoint.credentials();
    const response = await this.#send(call, credentials).catch((error: unknown) => {
      if (!(error instanceof StaleSocket)) throw error;
      return this.#send(call, credentials);
    });
    const status = response.statusCode ?? 0;
    if (status >= 200 && status < 300) return response;
    const text = await readText(response);
    if (status === 401) {
      this.#endpoint.refused?.(credentials);
      // A request that was not authenticated did nothing, so it is safe to repeat with a token that has rotated.
      const { authorization, tls } = await this.#endpoint.credentials();
      if (mayRenew && (authorization !== credentials.authorization || tls !== credentials.tls))
        return this.open(call, false);
      throw new ApiError(status, describeRefusal(this.#endpoint.ifRefused));
    }
    const said = dig(parseOrUndefined(text), 'message');
    const secret = credentials.authorization?.split(' ')[1];
    const message = typeof said === 'string' ? said : `HTTP ${status} ${text.trim()}`;
    const safe = printable(clip(secret ? message.replaceAll(secret, '[redacted]') : message, 1500));
    throw new ApiError(status, safe, Number(response.headers['retry-after']));
  }

  close(): void {
    this.#closed = true;
    this.#pool?.agent.destroy();
  }

  #send(
    { method, path, body, accept, timeout, signal, mayWrite }: Call,
    credentials: Credentials,
  ): Promise<IncomingMessage> {
    if (this.#closed || signal?.aborted) return Promise.reject(new ConnectionError('the connection was closed'));
    const secure = this.#url.protocol === 'https:';
    const isForm = body instanceof URLSearchParams;
    // As bytes, since Node would send the headers in the encoding of a text.
    const payload = body === undefined ? undefined : Buffer.from(isForm ? body.toString() : JSON.stringify(body));
    const headers: http.OutgoingHttpHeaders = {
      ...credentials.headers,
      accept: accept ?? 'application/json',
      'user-agent': 'rolegate',
    };
    if (credentials.authorization) headers.authorization = credentials.authorization;
    if (payload !== undefined) {
      const json = method === 'PATCH' ? 'application/merge-patch+json' : 'application/json';
      headers['content-type'] = isForm ? 'application/x-www-form-urlencoded' : json;
      headers['content-length'] = payload.length;
    }
    const options = {
      method,
      headers,
      agent: this.#agent(credentials),
      path: this.#url.pathname.replace(/\/$/, '') + path,
    };

    return new Promise((resolve, reject) => {
      let response: IncomingMessage | undefined;
      const request = (secure ? https : http).request(this.#url, options, (incoming) => {
        response = incoming.on('error', () => {});
        resolve(incoming);
      });
      const fail = (cause: string): void => {
        const error = new ConnectionError(cause);
        (response ?? request).destroy(error);
        // A request that a proxy has not given a socket yet reports nothing.
        if (!request.socket) reject(error);
      };
      const giveUp = (): void => {
        // What silenced this connection has probably silenced the idle ones.
        this.#dropIdleSockets();
        fail(`no answer from ${this.#url.host} in time`);
      };
      const abort = (): void => fail('the request was cancelled');
      const deadline = setTimeout(giveUp, timeout);
      let connectDeadline: NodeJS.Timeout | undefined;
      const transmit = (): void => {
        clearTimeout(connectDeadline);
        if (method === 'GET' || (mayWrite?.() ?? true)) request.end(payload);
        else fail('this replica no longer leads');
      };
      signal?.addEventListener('abort', abort);
      request.once('socket', (socket) => {
        if (!socket.connecting) return transmit();
        connectDeadline = setTimeout(giveUp, CONNECT_TIMEOUT);
        socket.once(secure ? 'secureConnect' : 'connect', transmit);
      });
      request.once('close', () => {
        clearTimeout(deadline);
        clearTimeout(connectDeadline);
        signal?.removeEventListener('abort', abort);
      });
      request.on('error', (error: NodeJS.ErrnoException) => {
        if (error instanceof ConnectionError) return reject(error);
        const message = `cannot reach ${this.#url.host}: ${explainConnectionError(error)}`;
        const stale = request.reusedSocket && !response && (error.code === 'ECONNRESET' || error.code === 'EPIPE');
        if (stale) this.#dropIdleSockets();
        reject(stale ? new StaleSocket(message) : new ConnectionError(message));
      });
    });
  }

  #agent({ tls }: Credentials): http.Agent {
    if (this.#pool?.tls === tls) return this.#pool.agent;
    this.#dropIdleSockets();
    const isSecure = this.#url.protocol === 'https:';
    const options = { keepAlive: true, timeout: IDLE_TIMEOUT, ...(isSecure && tlsOptions(tls)) };
    const agent =
      this.#endpoint.createAgent?.(options) ?? (isSecure ? new https.Agent(options) : new http.Agent(options));
    this.#pool = { tls, agent };
    return agent;
  }

  #dropIdleSockets(): void {
    for (const socket of Object.values(this.#pool?.agent.freeSockets ?? {}).flat()) socket?.destroy();
  }
}

function tlsOptions({ ca, cert, key, servername, rejectUnauthorized = true }: Credentials['tls']): https.AgentOptions {
  // One context for the pool: parsing certificates for each connection costs more than its handshake.
  // As in Go, a chain may end at any certificate that is trusted, even an intermediate.
  const options = {
    rejectUnauthorized,
    secureContext: createSecureContext({ ca, cert, key, allowPartialTrustChain: true }),
  };
  if (!servername) return options;
  // An address is checked against the certificate, but TLS does not allow it as a server name.
  return isIP(servername)
    ? { ...options, checkServerIdentity: (_host, certificate) => checkServerIdentity(servername, certificate) }
    : { ...options, servername };
}

function asConnectionError(error: unknown): ConnectionError {
  return error instanceof ConnectionError ? error : new ConnectionError('the connection broke in mid-answer');
}

export function readText(response: IncomingMessage): Promise<string> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    response.on('data', (chunk: Buffer) => {
      size += chunk.length;
      if (size <= LARGEST_RESPONSE) chunks.push(chunk);
      else response.destroy(new ConnectionError('the answer is larger than 128 MiB'));
    });
    response.once('end', () => resolve(Buffer.concat(chunks).toString()));
    response.once('error', (error) => reject(asConnectionError(error)));
    if (response.destroyed) reject(asConnectionError(response.errored));
  });
}

/** The complete lines of each piece that arrives. */
export async function* readLines(response: IncomingMessage): AsyncIterable<string[]> {
  let rest = '';
  try {
    for await (const piece of response.setEncoding('utf8') as AsyncIterable<string>) {
      const lines = piece.split('\n');
      lines[0] = rest + lines[0];
      rest = lines.pop() ?? '';
      if (rest.length > LARGEST_RESPONSE) throw new ConnectionError('a watch event is larger than 128 MiB');
      yield lines;
    }
  } catch (error) {
    throw asConnectionError(error);
  }
}
