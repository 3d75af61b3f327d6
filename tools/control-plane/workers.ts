/** End-to-end tests often wait, so it takes three files at once to keep two cores busy. */
export const E2E_WORKERS = 3;

/** Vitest counts its workers from 1. Any other process is 0. */
export const WORKER_ID = Number(process.env.VITEST_POOL_ID ?? 0);
