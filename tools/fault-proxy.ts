import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { freePort } from './control-plane/processes.js';

/** `refuse` resets every connection. `hang` keeps them open and passes nothing on, as a lost route does. */
export type Fault = 'none' | 'refuse' | 'hang';

/** A TCP proxy on loopback, for faults, for distance, and as a stand-in for a Service. */
export class FaultProxy {
  /** One way, in milliseconds. */
  delay = 0;
  /** From the server, in bytes a second, which all connections share. */
  bandwidth = Number.POSITIVE_INFINITY;
  accepted = 0;
  /** Whether it has ever cut or silenced its connections. */
  hasFailed = false;
  #fault: Fault = 'none';
  /** When the line will have carried what it was given so far. */
  #freeAt = 0;
  readonly #open = new Map<Socket, { silenced: boolean }>();
  readonly #server = createServer({ noDelay: true }, (socket) => this.#accept(socket));

  private constructor(
    readonly port: number,
    /** New connections go to these ports in turn. */
    public targets: number[],
  ) {}

  static async start(targets: number[], port?: number): Promise<FaultProxy> {
    const proxy = new FaultProxy(port ?? (await freePort()), targets);
    await once(proxy.#server.listen(proxy.port, '127.0.0.1'), 'listening');
    return proxy;
  }

  get connections(): number {
    return this.#open.size;
  }

  set(fault: Fault): void {
    this.#fault = fault;
    if (fault === 'refuse') this.reset();
    if (fault === 'hang') this.silence();
  }

  /** The open connections pass nothing on, ever again. New ones are not affected. */
  silence(): void {
    this.hasFailed = true;
    for (const state of this.#open.values()) state.silenced = true;
  }

  reset(): void {
    this.hasFailed = true;
    for (const socket of this.#open.keys()) socket.resetAndDestroy();
  }

  /** Moves the address to another server as a load balancer does, with one reset and no outage. */
  cutOver(port: number): void {
    this.targets = [port];
    this.reset();
  }

  close(): void {
    this.reset();
    this.#server.close();
  }

  #accept(client: Socket): void {
    const target = this.targets[this.accepted++ % this.targets.length];
    client.on('error', () => {});
    if (this.#fault === 'refuse' || target === undefined) {
      client.resetAndDestroy();
      return;
    }
    const state = { silenced: this.#fault === 'hang' };
    const server = connect({ port: target, host: '127.0.0.1', noDelay: true }).on('error', () => {});
    this.#open.set(client, state);
    const pass = (action: () => void): void => {
      if (state.silenced) return;
      if (this.delay > 0) setTimeout(action, this.delay);
      else action();
    };
    client.on('data', (chunk) => pass(() => server.write(chunk)));
    server.on('data', (chunk) => {
      pass(() => client.write(chunk));
      if (!Number.isFinite(this.bandwidth)) return;
      this.#freeAt = Math.max(this.#freeAt, performance.now()) + (1000 * chunk.length) / this.bandwidth;
      server.pause();
      setTimeout(() => server.resume(), this.#freeAt - performance.now());
    });
    server.on('close', () => pass(() => client.end()));
    client.on('close', () => {
      this.#open.delete(client);
      setTimeout(() => server.destroy(), this.delay);
    });
  }
}
