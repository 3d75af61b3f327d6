/** End-to-end tests mostly wait, so two files run at once even on two cores. */
export const E2E_WORKERS = 2;

/** Vitest counts its workers from 1. Any other process is 0. */
export const WORKER_ID = Number(process.env.VITEST_POOL_ID ?? 0);
