import { destination, type Logger, pino } from 'pino';

export type { Logger };

/** JSON lines on standard output. Writing each line at once would cost a quarter of the throughput. */
export function createLogger(level: string): Logger {
  const stream = destination({
    sync: false,
    minLength: 8192,
    periodicFlush: 100,
    // If nobody reads the output, lines are dropped before memory runs out.
    maxLength: 32 * 1024 * 1024,
  });
  return pino({ level, base: null, formatters: { level: (label) => ({ level: label }) } }, stream);
}
