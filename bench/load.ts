import { once } from 'node:events';
import { connect } from 'node:tls';
import { quantile, range } from './measure.js';

export interface Target {
  port: number;
  ca: string;
}

/** One keep-alive connection. Node's HTTP client costs about as much as the servers under test, so this reads raw bytes. */
export async function open(
  { port, ca }: Target,
  path: string,
  body: string,
): Promise<{ send(): Promise<string>; close(): void }> {
  const socket = connect({ host: '127.0.0.1', port, ca }).setNoDelay();
  await once(socket, 'secureConnect');
  const request = Buffer.from(
    `POST ${path}?timeout=10s HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: ${Buffer.byteLength(body)}\r\n\r\n${body}`,
  );
  let pending: { resolve(text: string): void; reject(error: Error): void } | undefined;
  let received = '';
  socket.on('data', (chunk: Buffer) => {
    received += chunk.toString('latin1');
    const start = received.indexOf('\r\n\r\n') + 4;
    if (start < 4 || received.length < start + Number(/content-length: (\d+)/i.exec(received)?.[1])) return;
    if (received.startsWith('HTTP/1.1 200')) pending?.resolve(received.slice(start));
    else pending?.reject(new Error(received));
    received = '';
  });
  socket.on('close', () => pending?.reject(new Error('the server closed the connection')));
  const send = (): Promise<string> =>
    new Promise((resolve, reject) => {
      pending = { resolve, reject };
      socket.write(request);
    });
  return { send, close: () => socket.destroy() };
}

export async function askOnce(target: Target, path: string, body: string): Promise<string> {
  const { send, close } = await open(target, path, body);
  return send().finally(close);
}

/** 32 connections, each with one request at a time. `check` sees every answer, and throws on a wrong one. */
export async function load(
  target: Target,
  path: string,
  body: string,
  check: (answer: string) => void,
  seconds: number,
): Promise<{ rate: number; p99: number }> {
  const connections = await Promise.all(range(32).map(() => open(target, path, body)));
  const latencies: number[] = [];
  const start = performance.now();
  await Promise.all(
    connections.map(async ({ send }) => {
      for (let sent = start; sent < start + seconds * 1000; sent = performance.now()) {
        check(await send());
        latencies.push(performance.now() - sent);
      }
    }),
  );
  const rate = (latencies.length / (performance.now() - start)) * 1000;
  for (const { close } of connections) close();
  return { rate, p99: quantile(latencies, 0.99) };
}
