import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import { ConnectionError } from './api-error.js';
import {
  CANCELLED,
  CONNECT_TIMEOUT,
  describeFailure,
  describeSilence,
  maySend,
  NOT_LEADING,
  type Outgoing,
  type Reply,
  StaleSocket,
  type TlsSettings,
  tlsOptions,
} from './exchange.js';

export type AgentFactory = (options: https.AgentOptions) => http.Agent;

/** The API server closes idle connections after 90 s; closing first avoids a race with it. */
const IDLE_TIMEOUT = 80_000;

/** HTTP/1.1 to one server, over connections that are kept alive. */
export class Http1Pool {
  readonly #url: URL;
  readonly #createAgent: AgentFactory | undefined;
  #pool: { tls: TlsSettings; agent: http.Agent } | undefined;

  constructor(url: URL, createAgent: AgentFactory | undefined) {
    this.#url = url;
    this.#createAgent = createAgent;
  }

  close(): void {
    this.#pool?.agent.destroy();
  }

  send(outgoing: Outgoing, tls: TlsSettings): Promise<Reply> {
    const { method, path, headers, payload, timeout, signal } = outgoing;
    const secure = this.#url.protocol === 'https:';
    const options = { method, headers, path, agent: this.#agent(tls) };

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
        fail(describeSilence(this.#url));
      };
      const abort = (): void => fail(CANCELLED);
      const deadline = setTimeout(giveUp, timeout);
      let connectDeadline: NodeJS.Timeout | undefined;
      const transmit = (): void => {
        clearTimeout(connectDeadline);
        if (maySend(outgoing)) request.end(payload);
        else fail(NOT_LEADING);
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
        const message = describeFailure(this.#url, error);
        const stale = request.reusedSocket && !response && (error.code === 'ECONNRESET' || error.code === 'EPIPE');
        if (stale) this.#dropIdleSockets();
        reject(stale ? new StaleSocket(message) : new ConnectionError(message));
      });
    });
  }

  #agent(tls: TlsSettings): http.Agent {
    if (this.#pool?.tls === tls) return this.#pool.agent;
    this.#dropIdleSockets();
    const isSecure = this.#url.protocol === 'https:';
    const options = { keepAlive: true, timeout: IDLE_TIMEOUT, ...(isSecure && tlsOptions(tls)) };
    const agent = this.#createAgent?.(options) ?? (isSecure ? new https.Agent(options) : new http.Agent(options));
    this.#pool = { tls, agent };
    return agent;
  }

  #dropIdleSockets(): void {
    for (const socket of Object.values(this.#pool?.agent.freeSockets ?? {}).flat()) socket?.destroy();
  }
}
