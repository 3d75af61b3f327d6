import { styleText } from 'node:util';
import { printable } from '../domain/values/text.js';
import { jsonPieces } from './json-pieces.js';
import { endProgress } from './progress.js';

export function paint(style: 'red' | 'green' | 'yellow' | 'bold' | 'dim', text: string): string {
  return process.stdout.isTTY && !process.env.NO_COLOR ? styleText(style, text) : text;
}

export function printLines(lines: readonly string[]): void {
  endProgress();
  process.stdout.write(`${lines.join('\n')}\n`);
}

export function printJson(value: unknown): void {
  let pending = '';
  endProgress();
  for (const piece of jsonPieces(value)) {
    pending += piece;
    if (pending.length < 1 << 20) continue;
    process.stdout.write(pending);
    pending = '';
  }
  process.stdout.write(`${pending}\n`);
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
