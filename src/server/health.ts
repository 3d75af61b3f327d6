import { createServer, type Server } from 'node:http';
import type { Registry } from 'prom-client';

export interface Readiness {
  ready: boolean;
  /** What is missing. A ready server can have notes too. */
  notes: string[];
}

/** The plain HTTP port for probes and scrapes. */
export function createHealthServer(registry: Registry, readiness: () => Readiness): Server {
  return createServer(
    { headersTimeout: 10_000, requestTimeout: 10_000, connectionsCheckingInterval: 1000 },
    (request, response) => {
      const send = (code: number, body: string, type = 'text/plain; charset=utf-8'): void => {
        response.writeHead(code, { 'content-type': type, 'x-content-type-options': 'nosniff' }).end(body);
      };
      const [path] = (request.url ?? '').split('?');
      if (path === '/healthz') send(200, 'ok\n');
      else if (path === '/readyz') {
        const { ready, notes } = readiness();
        send(ready ? 200 : 503, `${[ready ? 'ok' : 'not ready', ...notes].join('\n')}\n`);
      } else if (path === '/metrics') {
        registry.metrics().then(
          (text) => send(200, text, registry.contentType),
          () => send(500, 'cannot collect the metrics\n'),
        );
      } else send(404, 'try /healthz, /readyz or /metrics\n');
    },
  );
}
