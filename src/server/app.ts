import type { Server } from 'node:https';
import Fastify, { type FastifyError, type FastifyInstance } from 'fastify';
import { describeSize } from '../domain/values/limits.js';
import { clip } from '../domain/values/text.js';
import type { Telemetry } from '../telemetry/metrics.js';
import type { AdmissionOptions } from './admission.js';
import { addAdmissionRoutes } from './admission-routes.js';
import { type CallerPolicy, Callers } from './callers.js';
import { addConversionRoute } from './conversion-route.js';
import { addDecisionRoutes, type DecisionOptions } from './decision-routes.js';
import type { HandlerHost } from './listener.js';
import { addOwnershipRoute, type OwnershipOptions } from './ownership-route.js';

export type AppOptions = AdmissionOptions & OwnershipOptions & DecisionOptions & CallerPolicy & Telemetry;

/** The routes of the HTTPS port. Without a `host`, requests can only be injected. */
export function createApp(options: AppOptions, host?: HandlerHost): FastifyInstance {
  const { log, metrics } = options;
  const app = Fastify(host ? { serverFactory: (handler): Server => host.serve(handler) } : {}) as FastifyInstance;

  app.removeAllContentTypeParsers();
  // Each route parses the bytes itself, at the moment when it is ready to decide.
  app.addContentTypeParser('application/json', { parseAs: 'buffer' }, (_request, bytes, done) => done(null, bytes));

  app.setErrorHandler((error: FastifyError, request, reply) => {
    const code = error.statusCode ?? 500;
    let { message } = error;
    if (error.code === 'FST_ERR_CTP_BODY_TOO_LARGE')
      message = `the body is past the limit of ${describeSize(request.routeOptions.bodyLimit)}`;
    // Closing under a client that is still sending resets the connection, and the refusal is lost with it.
    if (code === 413) reply.removeHeader('connection');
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
  app.setNotFoundHandler(({ method, url }, reply) =>
    reply.code(404).send({ code: 404, message: `no route for ${method} ${clip(url, 200)}` }),
  );

  const callers = new Callers(options);
  addAdmissionRoutes(app, options, callers);
  addConversionRoute(app, options);
  addOwnershipRoute(app, options, callers);
  addDecisionRoutes(app, options, callers);
  return app;
}
