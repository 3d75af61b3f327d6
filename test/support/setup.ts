import fc from 'fast-check';
import { afterAll } from 'vitest';
import { cleanUp } from '../../tools/control-plane/processes.js';

fc.configureGlobal({ seed: Number(process.env.SEED ?? 20260101), numRuns: 300 });

// Vitest ends its workers without running their exit handlers.
afterAll(cleanUp);
