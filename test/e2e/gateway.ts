import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer as createHttpServer } from 'node:http';
import { createServer, request } from 'node:https';
import { connect } from 'node:net';
import { join } from 'node:path';
import { freePort } from '../../tools/control-plane/processes.js';
import { fleet } from './fleet.js';

async function listen(server) {
  const port = await freePort();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  server.unref();
  return port;
}

/** Stands before a member, notes the tokens that it is shown, and spoils those in `refused`, so the member answers 401. */
export async function startGateway({ address }) {
  const [cert, key] = ['tls.crt', 'tls.key'].map((name) => readFileSync(join(fleet.folder, name)));
  const gateway = { port: 0, tokens: new Set<string>(), refused: new Set<string>() };
  const server = createServer({ cert, key }, (incoming, outgoing) => {
    const { method, url: path, headers } = incoming;
    const token = headers.authorization?.replace('Bearer ', '');
    gateway.tokens.add(token);
    const authorization = `Bearer ${gateway.refused.has(token) ? 'spoilt' : token}`;
    const onward = request(
      { host: '127.0.0.1', port: address.port, ca: address.ca, method, path, headers: { ...headers, authorization } },
      (answer) => {
        outgoing.writeHead(answer.statusCode, answer.headers).flushHeaders();
        answer.pipe(outgoing);
      },
    );
    incoming.pipe(onward).on('error', () => outgoing.destroy());
    outgoing.on('close', () => onward.destroy());
  });
  gateway.port = await listen(server);
  return gateway;
}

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
