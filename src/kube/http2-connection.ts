import {
  type ClientHttp2Session,
  type ClientHttp2Stream,
  connect as connectHttp2,
  constants,
  type Settings,
} from 'node:http2';
import { isIP } from 'node:net';
import { connect as connectTls, type TLSSocket } from 'node:tls';
import type { FieldNames } from '../domain/inventory/field-names.js';
import { ConnectionError, ConnectionLost, NotSent, NotTaken } from './api-error.js';
import {
  CANCELLED,
  CLOSED,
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

const KIB = 1024;
/** The default of 64 KiB would make a list wait for a round trip after every few objects. */
const WINDOW = 4096 * KIB;
/** Room for every request and watch of a member. A write that Node queued could leave after this replica stops leading. */
const STREAMS_NEEDED = 100;

/**
 * A proxy that speaks HTTP/2 answers pings itself, even for a dead server, so only the API server's own are worth
 * anything. It is known by the two sizes that it sets (k8s.io/apiserver, secure_serving.go).
 */
function isApiServer({ maxFrameSize, initialWindowSize, maxConcurrentStreams = 0 }: Settings): boolean {
  return maxFrameSize === 256 * KIB && initialWindowSize === 256 * KIB && maxConcurrentStreams >= STREAMS_NEEDED;
}

/**
 * One HTTP/2 connection to an API server, which carries all requests and watches:
 *
 *   connecting -> open       the peer is an API server that speaks HTTP/2
 *   connecting -> declined   it is anything else, which is left to HTTP/1.1
 *   any other  -> ended      it broke, fell silent, or was retired; a retired one finishes what runs on it
 */
export class Http2Connection implements TcpConnection {
  state: 'connecting' | 'open' | 'declined' | 'ended' = 'connecting';
  /** Resolves when it is open or declined. */
  readonly settled: Promise<void>;
  readonly #socket: TLSSocket;
  readonly #streams = new Set<ClientHttp2Stream>();
  readonly #retirement = new AbortController();
  readonly retired = this.#retirement.signal;
  #session: ClientHttp2Session | undefined;
  #refuse: (error: ConnectionError) => void = () => {};

  constructor(
    private readonly url: URL,
    readonly tls: TlsSettings,
    private readonly onClose: () => void,
    private readonly fieldNames?: FieldNames,
  ) {
    const host = url.hostname.replace(/^\[|\]$/g, '');
    const address = { host, port: Number(url.port || 443), ...(!isIP(host) && { servername: host }) };
    this.#socket = connectTls({ ...address, ...tlsOptions(tls), ALPNProtocols: ['h2', 'http/1.1'] }).setNoDelay();
    // These come before Node's own listeners, which would end each stream as if its answer were complete.
    this.#socket.on('error', (error) => this.#break(error));
    for (const event of ['end', 'close']) this.#socket.once(event, () => this.#break({ code: 'ECONNRESET' }));

    const deadline = setTimeout(() => this.#end(new ConnectionError(describeSilence(url))), CONNECT_TIMEOUT);
    this.settled = new Promise<void>((resolve, reject) => {
      this.#refuse = reject;
      this.#socket.once('secureConnect', () => this.#negotiate(resolve));
    }).finally(() => clearTimeout(deadline));
  }

  send(outgoing: Outgoing): Promise<Reply> {
    const { method, path, headers, payload, timeout, signal } = outgoing;
    return new Promise((resolve, reject) => {
      if (this.state !== 'open' || !this.#session) throw new NotTaken(CLOSED);
      if (!maySend(outgoing)) throw new NotSent(NOT_LEADING);
      const stream = this.#session.request({ ...headers, ':method': method, ':path': path }, { endStream: !payload });
      const fail = (cause: string): void => void stream.destroy(new ConnectionError(cause));
      const abort = (): void => fail(CANCELLED);
      const deadline = new Deadline(() => {
        fail(describeSilence(this.url));
        // A server that has lost its etcd still answers pings, and a load balancer may have a better one for the next try.
        this.retire();
      });
      deadline.allow(timeout);
      signal?.addEventListener('abort', abort);
      this.#streams.add(stream);
      stream.once('response', (answer) =>
        resolve(
          Object.assign(stream, { statusCode: answer[':status'], headers: answer, via: this, allow: deadline.allow }),
        ),
      );
      stream.on('error', (error: NodeJS.ErrnoException) => {
        const Kind = stream.rstCode === constants.NGHTTP2_REFUSED_STREAM ? NotTaken : ConnectionError;
        reject(error instanceof ConnectionError ? error : new Kind(describeFailure(this.url, error), error.code));
      });
      stream.once('close', () => {
        deadline.end();
        signal?.removeEventListener('abort', abort);
        this.#streams.delete(stream);
        if (!('statusCode' in stream)) reject(new ConnectionError(CLOSED));
        this.#closeIfDrained();
      });
      if (payload) stream.end(payload);
    });
  }

  /** Ends the connection and throws if nothing at all arrives for `timeout`. `false` if it ended in another way. */
  ping(timeout: number): Promise<boolean> {
    return new Promise((resolve, reject) => {
      let received = this.#socket.bytesRead;
      const deadline = setInterval(() => {
        const before = received;
        received = this.#socket.bytesRead;
        // Over a slow link, the answer to the ping may be behind a long list.
        if (received > before) return;
        clearInterval(deadline);
        const silence = new ConnectionError(describeSilence(this.url));
        reject(silence);
        this.#end(silence);
      }, timeout);
      this.#session?.ping((error) => {
        clearInterval(deadline);
        resolve(!error);
      });
    });
  }

  /** Takes no more requests, as after the server's GOAWAY, and closes when the last one has finished. */
  retire(): void {
    if (this.state !== 'open') return;
    this.state = 'ended';
    this.#retirement.abort();
    this.#closeIfDrained();
  }

  close(): void {
    this.#end(new ConnectionError(CLOSED));
  }

  /** Node would wait for the peer to close its side, which a silent one never does. */
  #closeIfDrained(): void {
    if (this.retired.aborted && this.#streams.size === 0) this.close();
  }

  #negotiate(done: () => void): void {
    const decline = (): void => {
      this.state = 'declined';
      done();
      this.close();
    };
    if (this.#socket.alpnProtocol !== 'h2') return void decline();
    const session = connectHttp2(this.url.origin, {
      createConnection: () => this.#socket,
      settings: { enablePush: false, initialWindowSize: WINDOW },
      maxSessionMemory: 256,
    });
    this.#session = session;
    session.on('error', (error) => this.#break(error));
    session.once('goaway', () => this.retire());
    session.once('remoteSettings', (settings) => {
      if (!isApiServer(settings)) return void decline();
      session.setLocalWindowSize(4 * WINDOW);
      this.state = 'open';
      done();
    });
  }

  #break(error: Partial<NodeJS.ErrnoException>): void {
    const Kind = this.state === 'connecting' ? ConnectionError : ConnectionLost;
    this.#end(new Kind(describeFailure(this.url, error, { fieldNames: this.fieldNames }), error.code));
  }

  #end(error: ConnectionError): void {
    if (this.state !== 'declined') this.state = 'ended';
    this.#refuse(error);
    for (const stream of this.#streams) stream.destroy(error);
    this.#session?.destroy();
    this.#socket.destroy();
    this.onClose();
  }
}
