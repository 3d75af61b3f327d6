import { writeSync } from 'node:fs';
import type { Spinner } from 'yocto-spinner';
import type { Progress } from '../domain/values/progress.js';
import { printable } from '../domain/values/text.js';

/** A command that ends sooner shows nothing. */
const FIRST_SHOWN_AT = 700;
const REFRESH = 100;
const SHOW_CURSOR = '\u001B[?25h';

let spinner: Spinner | undefined;
let nextAt = FIRST_SHOWN_AT;

/** Progress goes to a terminal's standard error, and nowhere else. */
export async function prepareProgress(): Promise<void> {
  if (!process.stderr.isTTY || process.env.TERM === 'dumb' || 'CI' in process.env) return;
  // A handler would not run before synchronous work ends, so Ctrl-C would seem to do nothing.
  spinner = (await import('yocto-spinner')).default({ handleSignals: false });
}

export const showProgress: Progress = (doing, done, total) => {
  if (!spinner || performance.now() < nextAt) return;
  nextAt = performance.now() + REFRESH;
  const text = `${printable(doing)}: ${Math.floor((100 * done) / Math.max(total, 1))}%`;
  if (spinner.isSpinning) spinner.text = text;
  else {
    spinner.start(text);
    // Without a handler, nobody would bring the cursor back after Ctrl-C.
    writeSync(process.stderr.fd, SHOW_CURSOR);
  }
};

export function endProgress(): void {
  spinner?.stop();
}
