import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { InputError } from '../domain/values/input-error.js';
import { describeCount, describeSize, LIMITS } from '../domain/values/limits.js';

const PIECE = 64 * 1024;
const [NEWLINE, COMMA, BRACKET, BRACE] = Buffer.from('\n,[{');

export function pastLimit(path: string, limit: string): InputError {
  return new InputError(
    `with ${path}, the files are past the limit of ${limit}; give fewer at a time, or leave some out with --exclude`,
  );
}

/** Reads the files of one state, and refuses the first that is too much before anything is parsed. */
export class ReadBudget {
  #bytes = 0;
  #lines = 0;
  #separators = 0;

  readFile(onDisk: string, path: string): Buffer {
    const descriptor = openSync(onDisk, 'r');
    try {
      // A pipe or a device has no size, and may have no end.
      const { size } = fstatSync(descriptor);
      this.#demandRoom(size, path);
      const pieces: Buffer[] = [];
      for (let wanted = size || PIECE; ; wanted = size ? 1024 : PIECE) {
        const piece = Buffer.allocUnsafe(wanted);
        const length = readSync(descriptor, piece);
        if (length === 0) return pieces.length === 1 && pieces[0] ? pieces[0] : Buffer.concat(pieces);
        pieces.push(this.take(length === wanted ? piece : Buffer.from(piece.subarray(0, length)), path));
      }
    } finally {
      closeSync(descriptor);
    }
  }

  async readStream(stream: AsyncIterable<Buffer>, path: string): Promise<Buffer> {
    const pieces: Buffer[] = [];
    for await (const piece of stream) pieces.push(this.take(piece, path));
    return Buffer.concat(pieces);
  }

  take(bytes: Buffer, path: string): Buffer {
    this.#demandRoom(bytes.length, path);
    this.#bytes += bytes.length;
    for (let index = 0; index < bytes.length; index++) {
      const byte = bytes[index];
      if (byte === NEWLINE) this.#lines++;
      else if (byte === COMMA || byte === BRACKET || byte === BRACE) this.#separators++;
    }
    if (Math.max(this.#lines, this.#separators) <= LIMITS.fileLines) return bytes;
    const counted = this.#lines > LIMITS.fileLines ? 'lines' : 'commas and brackets';
    throw pastLimit(path, `${describeCount(LIMITS.fileLines)} ${counted}`);
  }

  #demandRoom(bytes: number, path: string): void {
    if (this.#bytes + bytes > LIMITS.fileBytes) throw pastLimit(path, describeSize(LIMITS.fileBytes));
  }
}
