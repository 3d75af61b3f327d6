import { PassThrough } from 'node:stream';
import { ApiError, ConnectionError, ConnectionLost, NotSent } from '../../../src/kube/api-error.js';
import type { Call, Endpoint, Transport } from '../../../src/kube/transport.js';

/** A host name. Its `fault` is none, refuse or hang, and it leads to a `SimulatedServer` or to nothing. */
export class Address {
  fault = 'none';
  /** Answers paths that are not those of objects, such as `/version`. */
  documents = { '/version': { gitVersion: 'v1.34.0' } };
  readonly transports = new Set<SimulatedTransport>();

  constructor(public server) {}

  /** Any change but the start of a hang resets the open connections. */
  change({ fault = this.fault, server = this.server }) {
    const isReset = server !== this.server || (fault !== this.fault && fault !== 'hang');
    Object.assign(this, { fault, server });
    if (isReset) this.reset();
  }

  reset() {
    for (const transport of this.transports) transport.reset();
  }
}

/** Carries the product's requests to a simulated server. `weather` gives each trip its delay, and loses some answers. */
export class SimulatedTransport implements Transport {
  readonly isMultiplexed = true;
  /** For each request that is under way, the function that makes it fail. */
  readonly #open = new Set<(error: Error) => void>();
  #via = {};
  #isClosed = false;

  constructor(
    private readonly address: Address,
    private readonly endpoint: Endpoint,
    private readonly weather = { delay: () => 0, losesAnswer: () => false },
  ) {
    address.transports.add(this);
  }

  async open(call: Call) {
    const { authorization } = await this.endpoint.credentials();
    const { address, weather } = this;
    if (this.#isClosed || call.signal?.aborted) throw new ConnectionError('the connection was closed');
    if (call.method !== 'GET' && call.mayWrite?.() === false) throw new NotSent('this replica no longer leads');
    const [server, via] = [address.server, this.#via];

    return new Promise((resolve, reject) => {
      const reply = Object.assign(new PassThrough(), { statusCode: 200, headers: {}, via, allow() {} });
      reply.on('error', () => {});
      const cleanUps = [];
      const end = () => {
        for (const cleanUp of cleanUps.splice(0)) cleanUp();
      };
      const fail = (error) => {
        end();
        reject(error);
        reply.destroy(error);
      };
      const abort = () => fail(new ConnectionError('the request was cancelled'));
      const deadline = setTimeout(() => fail(new ConnectionError('no answer in time')), call.timeout);
      this.#open.add(fail);
      call.signal?.addEventListener('abort', abort);
      cleanUps.push(() => {
        clearTimeout(deadline);
        this.#open.delete(fail);
        call.signal?.removeEventListener('abort', abort);
      });

      // Answers keep their order on one stream, and none gets through while the address hangs.
      let lastArrival = 0;
      const answer = (deliver) => {
        lastArrival = Math.max(lastArrival, Date.now() + weather.delay());
        setTimeout(() => address.fault === 'none' && this.#open.has(fail) && deliver(), lastArrival - Date.now());
      };
      const finish = (text) => {
        end();
        resolve(reply.end(text));
      };
      const serve = () => {
        const user = authorization?.replace('Bearer ', '');
        if (user?.endsWith('wrong')) throw new ApiError(401, 'the credentials are not accepted');
        const seconds = Number(/timeoutSeconds=(\d+)/.exec(call.path)?.[1]);
        if (seconds) {
          if (!this.#open.has(fail)) return;
          server.authorize(call.path);
          answer(() => resolve(reply));
          const stop = server.watch(call.path, (event) => answer(() => reply.write(`${JSON.stringify(event)}\n`)));
          const timer = setTimeout(() => answer(() => finish(undefined)), seconds * 1000);
          return void cleanUps.push(stop, () => clearTimeout(timer));
        }
        const body = call.body && JSON.parse(JSON.stringify(call.body));
        const text = JSON.stringify(address.documents[call.path] ?? server.handle({ ...call, body }, user));
        const isLost = call.method !== 'GET' && weather.losesAnswer();
        answer(() => (isLost ? fail(new ConnectionLost('the connection was cut')) : finish(text)));
      };

      // A request that has left reaches the server even if its sender dies meanwhile.
      setTimeout(() => {
        if (address.fault === 'refuse' || address.server !== server)
          return fail(new ConnectionError('nothing listens there'));
        try {
          if (address.fault === 'none') serve();
        } catch (error) {
          if (!(error instanceof ApiError)) throw error;
          answer(() => fail(error));
        }
      }, weather.delay());
    });
  }

  /** As over HTTP/2, a ping without an answer ends every request on the connection. */
  async ping(timeout: number) {
    if (this.address.fault !== 'hang') return this.address.fault === 'none';
    await new Promise((resolve) => setTimeout(resolve, timeout));
    if (this.address.fault !== 'hang') return false;
    this.reset();
    throw new ConnectionError('no answer in time');
  }

  reconnect() {}

  reset() {
    this.#via = {};
    for (const fail of this.#open) fail(new ConnectionLost('the connection was cut'));
  }

  close() {
    this.#isClosed = true;
    this.address.transports.delete(this);
    this.reset();
  }
}
