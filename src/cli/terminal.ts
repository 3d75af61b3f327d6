import { once } from 'node:events';
import { writeSync } from 'node:fs';
import { styleText } from 'node:util';
import { stringifyChunked } from '@discoveryjs/json-ext';
import type { Spinner } from 'yocto-spinner';
import type { Progress } from '../domain/values/progress.js';
import { printable, printableJson } from '../domain/values/text.js';

/** Progress is first shown after this many milliseconds, so a quick command shows none. */
const FIRST_SHOWN_AT = 700;
const REFRESH = 100;
const SHOW_CURSOR = '\u001B[?25h';

let spinner: Spinner | undefined;
let nextAt = FIRST_SHOWN_AT;

/** Progress goes to a terminal's standard error, and nowhere else. */
export async function prepareProgress(): Promise<void> {
  if (!process.stderr.isTTY || process.env.TERM === 'dumb' || 'CI' in process.env) return;
  // A signal handler would not run before synchronous work ends, so Ctrl-C would seem to do nothing.
  spinner = (await import('yocto-spinner')).default({ handleSignals: false });
}

export const showProgress: Progress = (doing, done, total) => {
  if (!spinner || performance.now() < nextAt) return;
  nextAt = performance.now() + REFRESH;
  const text = printable(doing) + (total > 0 ? `: ${Math.floor((100 * done) / total)}%` : '');
  if (spinner.isSpinning) spinner.text = text;
  else {
    spinner.start(text);
    // The spinner hides the cursor, and without its signal handler it would stay hidden after Ctrl-C.
    writeSync(process.stderr.fd, SHOW_CURSOR);
  }
};

export function endProgress(): void {
  spinner?.stop();
}

export function paint(style: 'red' | 'green' | 'yellow' | 'bold' | 'dim', text: string): string {
  return process.stdout.isTTY && !process.env.NO_COLOR ? styleText(style, text) : text;
}

export function printLines(lines: readonly string[]): void {
  endProgress();
  process.stdout.write(`${lines.join('\n')}\n`);
}

/** Writes large output no faster than its reader takes it, so that it is never all in memory. */
export async function printChunks(chunks: Iterable<string>): Promise<void> {
  endProgress();
  for (const chunk of chunks) {
    if (process.stdout.write(chunk)) continue;
    // A reader that has had enough, such as `head`, closes the pipe, and nothing more needs to be made.
    if (!(await once(process.stdout, 'drain').catch(() => undefined))) return;
  }
}

const CHUNK_LENGTH = 1 << 20;

const isList = (value: unknown): value is Iterable<unknown> =>
  typeof value === 'object' && value !== null && Symbol.iterator in value;

/**
 * What `JSON.stringify(fields, null, 2)` would give, with controls escaped, and in pieces, since it may be longer than a
 * string can be. A field may be a generator, whose items are then made as they are written.
 */
export function* jsonChunks(fields: object): Iterable<string> {
  let text = '';
  let separator = '{';
  for (const [key, value] of Object.entries(fields)) {
    if (value === undefined) continue;
    text += `${separator}\n  ${JSON.stringify(key)}: `;
    separator = ',';
    for (const piece of isList(value) && !Array.isArray(value)
      ? listPieces(value)
      : stringifyChunked(value, { space: 2 })) {
      text += piece.replaceAll('\n', '\n  ');
      if (text.length < CHUNK_LENGTH) continue;
      yield printableJson(text);
      text = '';
    }
  }
  yield separator === '{' ? '{}\n' : `${printableJson(text)}\n}\n`;
}

function* listPieces(items: Iterable<unknown>): Iterable<string> {
  let separator = '[';
  for (const item of items) {
    // In a list of its own, the item is indented as it must be.
    yield separator + JSON.stringify([item], null, 2).slice(1, -2);
    separator = ',';
  }
  yield separator === '[' ? '[]' : '\n]';
}

export function printJson(fields: object): void {
  endProgress();
  for (const chunk of jsonChunks(fields)) process.stdout.write(chunk);
}

/** How many characters a line of text should have at most. */
export function lineWidth(): number {
  const width = Number(process.env.COLUMNS) || process.stdout.columns || 120;
  return Math.max(width, 40);
}

export function warn(message: string): void {
  process.stderr.write(`warning: ${printable(message)}\n`);
}

/** Asks a question on standard error. Anything but a yes is a no, and so is the end of the input. */
export async function confirms(question: string): Promise<boolean> {
  const { createInterface } = await import('node:readline/promises');
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const closed = new Promise<string>((resolve) => terminal.once('close', () => setImmediate(resolve, '')));
  const answer = await Promise.race([terminal.question(`${printable(question)} [y/N] `).catch(() => ''), closed]);
  terminal.close();
  return /^y(es)?$/i.test(answer.trim());
}

/** Says on standard error why a command ends with this status, so that its output stays what was asked for. */
export function explainStatus(status: number, reason: string): number {
  process.stderr.write(`rolegate: ${printable(reason)}\n`);
  return status;
}
