import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer as createHttpServer } from 'node:http';
import { createServer, request } from 'node:https';
import { connect } from 'node:net';
import { join } from 'node:path';
import { freePort } from '../../tools/control-plane/processes.js';

async function listen(server) {
  const port = await freePort();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  server.unref();
  return port;
}

/**
 * Stands before an API server, and speaks HTTP/1.1. It notes each request and the tokens that it is shown, and spoils
 * those in `refused`, so the server answers 401. `intercept` may answer a request itself, and then returns something.
 */
export async function startGateway({ address }) {
  const [cert, key] = ['tls.crt', 'tls.key'].map((name) => readFileSync(join(address.folder, name)));
  const gateway = {
    port: 0,
    target: address.port,
    tokens: new Set<string>(),
    refused: new Set<string>(),
    requests: [],
    intercept: undefined,
  };
  const server = createServer({ cert, key, keepAliveTimeout: 90_000 }, (incoming, outgoing) => {
    const { method, url: path, headers } = incoming;
    const token = headers.authorization?.replace('Bearer ', '');
    gateway.tokens.add(token);
    const seen = { method, path, isList: method === 'GET' && path.includes('limit=') };
    gateway.requests.push(seen);
    const authorization = `Bearer ${gateway.refused.has(token) ? 'spoilt' : token}`;
    const forward = (onAnswer) => {
      const to = { host: '127.0.0.1', port: gateway.target, ca: address.ca };
      const onward = request(
        { ...to, method, path, headers: { ...incoming.headersDistinct, host: headers.host, authorization } },
        onAnswer,
      );
      incoming.pipe(onward).on('error', () => outgoing.destroy());
      outgoing.on('close', () => outgoing.writableFinished || onward.destroy());
      return onward;
    };
    const pass = () =>
      forward((answer) => {
        outgoing.writeHead(answer.statusCode, answer.headers).flushHeaders();
        answer.on('error', () => outgoing.destroy()).pipe(outgoing);
      });
    const faults = {
      passAfter: (other: Promise<unknown>) => other.then(pass),
      refuse: (status, headers = {}) => outgoing.writeHead(status, headers).end('refused by the gateway'),
      reset: () => outgoing.destroy(),
      /** The server carries the request out, and the client never learns of it. */
      loseAnswer: () => forward((answer) => answer.resume().on('end', () => outgoing.destroy())),
    };
    if (!gateway.intercept?.(seen, faults)) pass();
  });
  gateway.port = await listen(server);
  return gateway;
}

/** An `intercept` that acts on every so many of some requests. */
export function onEvery(count, isCounted, act) {
  let seen = 0;
  return (request, faults) => isCounted(request) && ++seen % count === 0 && act(faults);
}

export const throttleEvery = (count, isCounted = (_request) => true) =>
  onEvery(count, isCounted, ({ refuse }) => refuse(429, { 'retry-after': '1' }));

/** An HTTP proxy that leads to one member, whatever is asked of it. Only a client that uses it finds member.invalid. */
export async function startProxy({ address }) {
  const asked = new Set<string>();
  const server = createHttpServer().on('connect', ({ url }, client) => {
    asked.add(url);
    const member = connect(address.port, '127.0.0.1', () => {
      client.write('HTTP/1.1 200 OK\r\n\r\n');
      client.pipe(member).pipe(client);
    });
    for (const socket of [client, member]) socket.on('error', () => {}).unref();
  });
  return { asked, url: `http://me:proxy-password@127.0.0.1:${await listen(server)}` };
}
