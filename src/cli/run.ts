import { CommanderError } from 'commander';
import { InputError } from '../domain/values/fault.js';
import { printable } from '../domain/values/text.js';
import { createProgram } from './program.js';
import { endProgress, prepareProgress } from './terminal.js';

const WRONG_CALL = 2;

/** Runs a command line, and sets the exit status. */
export async function run(args: string[]): Promise<void> {
  // A reader that has had enough, such as `head`, is no failure.
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code !== 'EPIPE') throw error;
  });

  try {
    await prepareProgress();
    await createProgram().parseAsync(args, { from: 'user' }).finally(endProgress);
  } catch (error) {
    if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : WRONG_CALL;
    else {
      // Status 1 means "denied", so even a fault of ours must not end that way.
      const lines =
        error instanceof InputError
          ? [error.message]
          : String(error instanceof Error ? error.stack : error).split('\n');
      const message = lines.map(printable).join('\n');
      // A server that failed to start may have watches open, which would keep the process alive.
      process.stderr.write(`rolegate: ${message}\n`, () => process.exit(WRONG_CALL));
    }
  }
}
