import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import type { Socket } from 'node:net';
import type { FieldNames } from '../domain/inventory/field-names.js';
import { getOrInsert } from '../domain/values/collections.js';
import { ConnectionError, ConnectionLost, NotSent } from './api-error.js';
import {
  CANCELLED,
  CONNECT_TIMEOUT,
  Deadline,
  describeFailure,
  describeSilence,
  maySend,
  NOT_LEADING,
  type Outgoing,
  type Reply,
  type TcpConnection,
  type TlsSettings,
  tlsOptions,
} from './exchange.js';

export type AgentFactory = (options: https.AgentOptions) => http.Agent;

/** The API server closes idle connections after 90 s; closing first avoids a race with it. */
const IDLE_TIMEOUT = 80_000;
/** How long a proxy may take to open its tunnel. */
const PROXY_TIMEOUT = 10_000;

/** The `connectionKey` of all requests that give none. */
const SHARED = {};

/** HTTP/1.1 to one server, over connections that are kept alive. */
export class Http1Pool {
  /** By `connectionKey`. Requests without one share an agent. */
  readonly #agents = new WeakMap<object, { tls: TlsSettings; agent: http.Agent }>();
  readonly #connections = new Map<Socket, TcpConnection>();
  #options: { tls: TlsSettings; value: https.AgentOptions } | undefined;

  constructor(
    private readonly url: URL,
    private readonly createAgent: AgentFactory | undefined,
    private readonly fieldNames?: FieldNames,
  ) {}

  close(): void {
    for (const socket of this.#connections.keys()) socket.destroy();
  }

  /** Later requests without a `connectionKey` take new connections. Those that are under way finish first. */
  reconnect(): void {
    retire(this.#agents.get(SHARED)?.agent);
    this.#agents.delete(SHARED);
  }

  send(outgoing: Outgoing, tls: TlsSettings): Promise<Reply> {
    const { method, path, headers, payload, timeout, timeoutIfReused, signal, connectionKey = SHARED } = outgoing;
    const secure = this.url.protocol === 'https:';
    const agent = this.#agent(connectionKey, tls);

    return new Promise((resolve, reject) => {
      let response: IncomingMessage | undefined;
      const request = (secure ? https : http).request(this.url, { method, headers, path, agent }, (incoming) => {
        response = incoming.on('error', () => {});
        resolve(Object.assign(incoming, { via: this.#connectionOf(incoming.socket), allow: deadline.allow }));
      });
      const fail = (error: ConnectionError): void => {
        (response ?? request).destroy(error);
        // A request that a proxy has not given a socket yet reports nothing.
        if (!request.socket) reject(error);
      };
      const giveUp = (): void => {
        // What silenced this connection has probably silenced the idle ones.
        this.reconnect();
        const wasCutShort = request.reusedSocket && timeoutIfReused !== undefined;
        fail(new (wasCutShort ? ConnectionLost : ConnectionError)(describeSilence(this.url)));
      };
      const abort = (): void => fail(new ConnectionError(CANCELLED));
      const deadline = new Deadline(giveUp);
      const transmit = (): void => {
        deadline.allow((request.reusedSocket && timeoutIfReused) || timeout);
        if (maySend(outgoing)) request.end(payload);
        else fail(new NotSent(NOT_LEADING));
      };
      deadline.allow(Math.min(timeout, PROXY_TIMEOUT));
      signal?.addEventListener('abort', abort);
      request.once('socket', (socket) => {
        this.#connectionOf(socket);
        if (!socket.connecting) return transmit();
        deadline.allow(Math.min(timeout, CONNECT_TIMEOUT));
        socket.once(secure ? 'secureConnect' : 'connect', transmit);
      });
      request.once('close', () => {
        deadline.end();
        signal?.removeEventListener('abort', abort);
      });
      request.on('error', (error: NodeJS.ErrnoException) => {
        if (error instanceof ConnectionError) return reject(error);
        const isLost = request.reusedSocket && !response && (error.code === 'ECONNRESET' || error.code === 'EPIPE');
        if (isLost) this.reconnect();
        const settings = { fieldNames: this.fieldNames, hasProxy: this.createAgent !== undefined };
        reject(new (isLost ? ConnectionLost : ConnectionError)(describeFailure(this.url, error, settings), error.code));
      });
    });
  }

  #connectionOf(socket: Socket): TcpConnection {
    return getOrInsert(this.#connections, socket, () => {
      socket.once('close', () => this.#connections.delete(socket));
      return {};
    });
  }

  #agent(connectionKey: object, tls: TlsSettings): http.Agent {
    const known = this.#agents.get(connectionKey);
    if (known?.tls === tls) return known.agent;
    retire(known?.agent);
    const isSecure = this.url.protocol === 'https:';
    if (this.#options?.tls !== tls)
      this.#options = { tls, value: { keepAlive: true, timeout: IDLE_TIMEOUT, ...(isSecure && tlsOptions(tls)) } };
    const options = { ...this.#options.value };
    const agent = this.createAgent?.(options) ?? (isSecure ? new https.Agent(options) : new http.Agent(options));
    this.#agents.set(connectionKey, { tls, agent });
    return agent;
  }
}

/** Closes an agent's idle connections now, and the others when their requests end. */
function retire(agent: http.Agent | undefined): void {
  if (!agent) return;
  agent.maxFreeSockets = 0;
  for (const socket of Object.values(agent.freeSockets).flat()) socket?.destroy();
}
