import { writeSync } from 'node:fs';
import { styleText } from 'node:util';
import { stringifyChunked } from '@discoveryjs/json-ext';
import type { Spinner } from 'yocto-spinner';
import type { Progress } from '../domain/values/progress.js';
import { printable } from '../domain/values/text.js';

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
  const text = `${printable(doing)}: ${Math.floor((100 * done) / Math.max(total, 1))}%`;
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

/** Prints what `JSON.stringify(value, null, 2)` would give, in pieces, since it may be longer than a string can be. */
export function printJson(value: unknown): void {
  endProgress();
  for (const piece of stringifyChunked(value, { space: 2, highWaterMark: 1 << 20 })) process.stdout.write(piece);
  process.stdout.write('\n');
}

export function warn(message: string): void {
  process.stderr.write(`warning: ${printable(message)}\n`);
}

/** Columns as kubectl prints them. */
export function table(headings: string[], rows: string[][]): string[] {
  const cells = [headings, ...rows].map((row) => row.map(printable));
  const widths = headings.map((_heading, column) =>
    cells.reduce((width, row) => Math.max(width, row[column]?.length ?? 0), 0),
  );
  return cells.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join('   ')
      .trimEnd(),
  );
}

/** Says on standard error why a command ends with this status, so that its output stays what was asked for. */
export function explainStatus(status: number, reason: string): number {
  process.stderr.write(`rolegate: ${printable(reason)}\n`);
  return status;
}
