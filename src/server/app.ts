import type { IncomingMessage, ServerResponse } from 'node:http';
import { createServer, type Server } from 'node:https';
import type { Socket } from 'node:net';
import Fastify, { type FastifyError, type FastifyInstance } from 'fastify';
import { describeSize } from '../domain/values/limits.js';
import { clip } from '../domain/values/text.js';
import { sleep } from '../kube/timing.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import { type AdmissionOptions, addAdmissionRoutes } from './admission-routes.js';
import { type CallerPolicy, Callers } from './callers.js';
import { asClientAnchor, type KeyPair, splitBundle } from './certificates/key-pair.js';
import { addConversionRoute } from './conversion-route.js';
import { addDecisionRoutes, type DecisionOptions } from './decision-routes.js';
import { addOwnershipRoute, type OwnershipOptions } from './ownership-route.js';
import { PausableResponse } from './pausable-response.js';

type Handler = (request: IncomingMessage, response: ServerResponse) => void;

/** Longer than the 90 s for which the API server keeps a connection: it does not retry a POST that is reset. */
const KEEP_ALIVE = 120_000;
/** The API server gives up on a webhook after 10 s, and on a conversion after 30 s. */
const SLOW_HEADERS = 10_000;
const SLOW_BODY = 30_000;
/** How long the requests that are under way may take once the server has stopped listening. */
const LAST_REQUESTS = 10_000;

/**
 * After the last answer on a connection, Node closes it outright. Under a client that is still sending, that resets the
 * connection, and the refusal is lost. So only our half is closed until the body has ended, or `SLOW_BODY` has passed.
 */
function closeOnlyAfterBody(request: IncomingMessage): void {
  // An injected request has no connection.
  if (request.complete !== false) return;
  const { socket } = request;
  const { destroySoon } = socket;
  socket.destroySoon = () => void socket.end();
  request.once('end', () => {
    socket.destroySoon = destroySoon;
    if (socket.writableEnded) socket.destroySoon();
  });
}

/** The HTTPS server, with its certificate, its timeouts and its orderly stop. */
export class Listener {
  draining = false;
  readonly server: Server;
  readonly #clientCa: string | undefined;
  readonly #sockets = new Set<Socket>();

  constructor(clientCa: string | undefined) {
    this.#clientCa = clientCa && splitBundle(clientCa).map(asClientAnchor).join('');
    this.server = createServer({
      ServerResponse: PausableResponse,
      // Routes decide who needs a certificate, so the handshake only asks.
      requestCert: clientCa !== undefined,
      rejectUnauthorized: false,
      handshakeTimeout: SLOW_HEADERS,
      headersTimeout: SLOW_HEADERS,
      requestTimeout: SLOW_BODY,
      keepAliveTimeout: KEEP_ALIVE,
      connectionsCheckingInterval: 1000,
    });
    this.server.on('connection', (socket: Socket) => {
      this.#sockets.add(socket.once('close', () => this.#sockets.delete(socket)));
    });
    // A client that asks first, as curl does, is told to send its body only when a route starts to read it.
    this.server.on('checkContinue', (request, response) => {
      request.once('resume', () => response.headersSent || response.writeContinue());
      this.server.emit('request', request, response);
    });
  }

  serve(handler: Handler): Server {
    return this.server.on('request', (request, response) => {
      if (this.draining) response.setHeader('connection', 'close');
      handler(request, response);
    });
  }

  /** New connections get this pair. Open ones go on as they are. */
  use(pair: KeyPair): void {
    this.server.setSecureContext({ ...pair, ca: this.#clientCa, minVersion: 'TLSv1.2' });
  }

  /** Keeps answering for a while, since the API server learns of a pod's end only after the pod does. */
  async drain(milliseconds: number): Promise<void> {
    this.draining = true;
    await sleep(milliseconds);
    const closed = new Promise((resolve) => this.server.close(resolve));
    const idle = setInterval(() => this.server.closeIdleConnections(), 20);
    const cutOff = setTimeout(() => {
      for (const socket of this.#sockets) socket.destroy();
    }, LAST_REQUESTS);
    await closed;
    clearInterval(idle);
    clearTimeout(cutOff);
  }
}

type AppOptions = AdmissionOptions & OwnershipOptions & DecisionOptions & CallerPolicy & Telemetry;

/** The routes of the HTTPS port. Without a `listener`, requests can only be injected. */
export function createApp(options: AppOptions, listener?: Listener): FastifyInstance {
  const { log, metrics } = options;
  const app = Fastify(
    listener ? { serverFactory: (handler): Server => listener.serve(handler) } : {},
  ) as FastifyInstance;

  app.removeAllContentTypeParsers();
  // The routes get the bytes and parse them with `parseJsonBody`, which limits their nesting.
  app.addContentTypeParser('application/json', { parseAs: 'buffer' }, (_request, bytes, done) => done(null, bytes));

  app.setErrorHandler((error: FastifyError, request, reply) => {
    const code = error.statusCode ?? 500;
    let { message } = error;
    if (error.code === 'FST_ERR_CTP_BODY_TOO_LARGE')
      message = `the body is past the limit of ${describeSize(request.routeOptions.bodyLimit)}`;
    // fastify would close the connection, and some clients then report the failed upload in place of the answer.
    if (code === 413) reply.removeHeader('connection');
    closeOnlyAfterBody(request.raw);
    if (code === 415) message = 'the Content-Type must be application/json';
    if (code === 500) message = 'Rolegate failed; its log has the cause';
    if (code === 401) reply.header('www-authenticate', 'Bearer');
    metrics.refusals.inc({ code });
    log[code === 500 ? 'error' : 'warn'](
      { route: request.routeOptions.url, code, reason: message, err: code === 500 ? error : undefined },
      'request refused',
    );
    return reply.code(code).send({ code, message });
  });
  app.setNotFoundHandler(({ method, url, raw }, reply) => {
    closeOnlyAfterBody(raw);
    return reply.code(404).send({ code: 404, message: `no route for ${method} ${clip(url, 200)}` });
  });

  const callers = new Callers(options);
  addAdmissionRoutes(app, options, callers);
  addConversionRoute(app, options);
  addOwnershipRoute(app, options, callers);
  addDecisionRoutes(app, options, callers);
  return app;
}
