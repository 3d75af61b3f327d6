import { type IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';

// Node pauses its HTTP parser when a request starts while much of the earlier answers still counts as unsent. Its TLS
// layer goes on feeding that parser the records that it already holds, which fails with HPE_PAUSED and resets the
// connection. Bytes that take the way through the socket's stream honour the pause. That way costs a tenth of the
// throughput, so a connection takes it only once its answers pile up.

function ignoreData(): void {}

/** Any listener for data makes Node feed its parser from the stream, for the rest of the connection. */
function readThroughStream(socket: Socket): void {
  if (socket.listeners('data').includes(ignoreData)) return;
  // The stream would not start to read again after a pause that began before it took over.
  if (socket.isPaused()) socket.once('resume', () => readThroughStream(socket));
  else socket.on('data', ignoreData);
}

/** The latest answer of each connection that had to wait behind another. Such an answer has no socket until its turn. */
const lastWaiting = new WeakMap<Socket, ServerResponse>();

/** An answer that prepares its connection for a pause of the parser, whenever it could cause one. */
export class PausableResponse<Request extends IncomingMessage = IncomingMessage> extends ServerResponse<Request> {
  override end(...args: unknown[]): this {
    super.end(...(args as Parameters<ServerResponse['end']>));
    const { socket } = this.req;
    const isLarge = socket.writableNeedDrain || this.writableLength >= socket.writableHighWaterMark / 2;
    const earlier = this.socket ? undefined : lastWaiting.get(socket);
    if (isLarge || (earlier && earlier.writableLength > 0)) readThroughStream(socket);
    else if (!this.socket) lastWaiting.set(socket, this);
    return this;
  }
}
