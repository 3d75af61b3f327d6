import { createReadStream, readdirSync, realpathSync, statSync } from 'node:fs';
import { join, normalize } from 'node:path';
import { pipeline } from 'node:stream';
import { StringDecoder } from 'node:string_decoder';
import { constants, createGunzip } from 'node:zlib';
import { type EventSink, LIST_KEYS, readRecord, remainsOf } from '../domain/evidence/event.js';
import { InputError } from '../domain/values/fault.js';
import { isObject } from '../domain/values/json.js';
import { describeSize, LIMITS } from '../domain/values/limits.js';
import { listNames, messageOf, quote } from '../domain/values/text.js';
import { encodingOf } from './encoding.js';
import { RecordSplitter } from './json-records.js';
import { describeFailure, matcherOf, STDIN, STDIN_TWICE } from './read.js';

// Streams audit logs from files, folders and standard input.

export interface LogFile {
  /** `-` for standard input. */
  path: string;
  /** 0 for a pipe. */
  size: number;
  isInFolder: boolean;
}

/** The files of the paths, each once. In folders, what is hidden or empty is left out, as a log just rotated may be. */
export async function listLogFiles(paths: string[], exclude: string[] = []): Promise<LogFile[]> {
  const isExcluded = await matcherOf(exclude);
  const seen = new Set<string>();
  const visit = (path: string, within: string | undefined): LogFile[] => {
    const isInFolder = within !== undefined;
    if (path === '-') return [{ path, size: 0, isInFolder }];
    if (isInFolder && (isExcluded(normalize(path)) || isExcluded(within))) return [];
    try {
      const stats = statSync(path);
      // A pipe, as from <(command), has no real path.
      const identity = stats.isFIFO() ? path : realpathSync.native(path);
      if (seen.has(identity)) return [];
      seen.add(identity);
      if (!stats.isDirectory())
        return isInFolder && (!stats.isFile() || stats.size === 0) ? [] : [{ path, size: stats.size, isInFolder }];
      const names = readdirSync(path).filter((name) => !name.startsWith('.'));
      return names.sort().flatMap((name) => visit(join(path, name), join(within ?? '', name)));
    } catch (error) {
      throw error instanceof InputError ? error : new InputError(`cannot read ${path}: ${describeFailure(error)}`);
    }
  };
  const files = paths.flatMap((path) => visit(path, undefined));
  if (files.length === 0) throw new InputError(`there is no audit log in ${listNames(paths)}`);
  return files;
}

const PIECE = 1024 * 1024;
/** V8 takes much longer to make a string of over 128 KiB. */
const TEXT_PIECE = 96 * 1024;
/** How many bytes show what a file is. */
const HEAD = 512;
/** Firehose compresses what CloudWatch has compressed already. */
const MOST_COMPRESSIONS = 2;

type Bytes = AsyncIterable<Buffer>;

/** The first bytes of a stream, and the whole stream again. */
async function peek(bytes: Bytes): Promise<{ head: Buffer; all: Bytes }> {
  const iterator = bytes[Symbol.asyncIterator]();
  let head: Buffer = Buffer.alloc(0);
  while (head.length < HEAD) {
    const next = await iterator.next();
    if (next.done) break;
    head = Buffer.concat([head, next.value]);
  }
  async function* all(): Bytes {
    yield head;
    yield* { [Symbol.asyncIterator]: () => iterator };
  }
  return { head: head.subarray(0, HEAD), all: all() };
}

/** A file that is cut off gives all that it has, as a plain one does. An error reaches whoever reads the result. */
function gunzipped(bytes: Bytes): Bytes {
  return pipeline(bytes, createGunzip({ chunkSize: PIECE, finishFlush: constants.Z_SYNC_FLUSH }), () => {});
}

function decoderFor(head: Buffer): (bytes: Buffer) => string {
  const encoding = encodingOf(head);
  const decoder = encoding === 'utf-8' ? new StringDecoder() : new TextDecoder(encoding);
  return (bytes) => ('write' in decoder ? decoder.write(bytes) : decoder.decode(bytes, { stream: true }));
}

/** Hands each event of one file to the sink. `onBytes` is told how much of the file each step has read. */
export async function readLogFile(file: LogFile, sink: EventSink, onBytes: (count: number) => void): Promise<void> {
  const name = file.path === '-' ? STDIN : file.path;
  const found = { events: 0, firstRecord: undefined as unknown };
  const counting: EventSink = {
    onEvent(event) {
      found.events++;
      sink.onEvent(event);
    },
    onUnreadable: (remains) => sink.onUnreadable(remains),
  };
  const splitter = new RecordSplitter({
    onRecord(record) {
      found.firstRecord ??= record;
      return readRecord(record, counting);
    },
    onDamaged: (start) => counting.onUnreadable(remainsOf(start)),
  });
  async function* fileBytes(): Bytes {
    if (file.path === '-' && process.stdin.readableEnded) throw new InputError(STDIN_TWICE);
    for await (const piece of file.path === '-'
      ? process.stdin
      : createReadStream(file.path, { highWaterMark: PIECE })) {
      onBytes(piece.length);
      yield piece;
    }
  }

  try {
    let { head, all } = await peek(fileBytes());
    for (let count = 0; count < MOST_COMPRESSIONS && head[0] === 0x1f && head[1] === 0x8b; count++)
      ({ head, all } = await peek(gunzipped(all)));
    const archive = ARCHIVES.find(([, start]) => head.toString('latin1').startsWith(start));
    if (archive) throw new InputError(`${name} is compressed with ${archive[0]}; unpack it, since only gzip is read`);
    const decode = decoderFor(head);
    for await (const piece of all)
      for (let start = 0; start < piece.length; start += TEXT_PIECE)
        splitter.push(decode(piece.subarray(start, start + TEXT_PIECE)));
    splitter.end();
    if (found.events > 0) return;
    const advice = file.isInFolder ? '; leave it out with --exclude' : '';
    throw new InputError(
      `${name} has no audit event: ${describeContent(decoderFor(head)(head), found.firstRecord)}${advice}`,
    );
  } catch (error) {
    if (error instanceof InputError) throw error;
    const isGzip = String((error as NodeJS.ErrnoException).code).startsWith('Z_');
    throw new InputError(
      `cannot read ${name}: ${isGzip ? `its gzip is damaged (${messageOf(error)})` : describeFailure(error)}`,
    );
  }
}

const ARCHIVES = [
  ['zip', 'PK\x03\x04'],
  ['bzip2', 'BZh'],
  ['xz', '\xfd7zXZ'],
  ['zstd', '\x28\xb5\x2f\xfd'],
] as const;

const YAML = /^(#|---|\s*-? ?[\w.]+:\s)/;

const APPEARANCES: [RegExp, string][] = [
  [/^\s*$/, 'it is empty'],
  [/^[^[]*\[\s*\]/, 'it has an empty list'],
  [
    /^\s*[[{]/,
    `it looks like JSON that is damaged, or whose records are over ${describeSize(LIMITS.auditRecordCharacters)}`,
  ],
  [/\0/, 'it is not text'],
  [/^\s*</, 'it looks like HTML or XML'],
  [/^(\S+ )?[IWEF]\d{4} \d\d:/m, "it looks like a component's own log, and not the audit log"],
  [YAML, 'it looks like YAML, and only JSON is read; gcloud needs --format=json'],
  [/^[^\n]*[,;\t][^\n]*\n/, 'it looks like CSV, and only JSON is read'],
];

/** Says what a file seems to be. It quotes no value but a kind, since a log can hold secrets. */
function describeContent(start: string, record: unknown): string {
  // A flow mapping such as `labels: {}` is a JSON object too.
  if (!isObject(record) || YAML.test(start))
    return APPEARANCES.find(([pattern]) => pattern.test(start))?.[1] ?? 'it looks like plain text';
  if (record.stage === 'RequestReceived')
    return 'it has only the stage RequestReceived, which comes before authorization';
  if (typeof record.verb === 'string' && isObject(record.user)) return 'its events have no time that can be read';
  if (typeof record.kind === 'string' && isObject(record.metadata))
    return `it looks like Kubernetes objects of the kind ${quote(record.kind, 63)}`;
  if (LIST_KEYS.some((key) => Array.isArray(record[key]))) return 'it has a list with no event in it';
  if (record.protoPayload || record.properties || record.message) return 'it looks like the export of another log';
  return `it looks like JSON with the keys ${listNames(Object.keys(record), 6) || '(none)'}`;
}
