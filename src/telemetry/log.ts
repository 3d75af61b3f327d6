import { destination, type Logger, pino } from 'pino';

export type { Logger };

const BATCH_LENGTH = 16_000;
const FLUSH_WITHIN = 100;

/**
 * JSON lines on standard output. They are written in batches, which saves a call for each line. The destination's
 * own batching measures its whole buffer for each line, and needs a timer that runs even while the process is idle.
 */
export function createLogger(level: string): Logger {
  // If nobody reads the output, lines are dropped before memory runs out.
  const stream = destination({ sync: false, maxLength: 32 * 1024 * 1024 });
  let batch = '';
  let timer: NodeJS.Timeout | undefined;
  const flush = (): void => {
    clearTimeout(timer);
    stream.write(batch);
    batch = '';
  };
  const write = (line: string): void => {
    if (batch === '') timer = setTimeout(flush, FLUSH_WITHIN).unref();
    batch += line;
    if (batch.length >= BATCH_LENGTH) flush();
  };
  process.once('exit', () => batch !== '' && destination({ sync: true }).write(batch));
  return pino({ level, base: null, formatters: { level: (label) => ({ level: label }) } }, { write });
}
