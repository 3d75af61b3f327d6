import { defineConfig } from 'vitest/config';
import { E2E_WORKERS } from './tools/control-plane/workers.js';

const MINUTE = 60_000;

export default defineConfig({
  test: {
    setupFiles: 'test/support/setup.ts',
    projects: [
      {
        extends: true,
        test: {
          name: 'unit',
          maxWorkers: '100%',
          include: ['test/**/*.test.ts'],
          exclude: ['test/{e2e,package,browser,pods}/**'],
          testTimeout: MINUTE,
          hookTimeout: MINUTE,
        },
      },
      {
        extends: true,
        test: {
          name: 'e2e',
          include: ['test/e2e/**/*.test.ts'],
          globalSetup: 'test/e2e/global-setup.ts',
          maxWorkers: E2E_WORKERS,
          // Alone and last when every project runs, so that no worker's id is past the number of fleets.
          sequence: { groupOrder: 1 },
          testTimeout: 3 * MINUTE,
          hookTimeout: 3 * MINUTE,
        },
      },
      {
        extends: true,
        test: { name: 'package', include: ['test/package/*.test.ts'], testTimeout: 10 * MINUTE, hookTimeout: MINUTE },
      },
      {
        extends: true,
        test: { name: 'browser', include: ['test/browser/*.test.ts'], testTimeout: MINUTE, hookTimeout: 2 * MINUTE },
      },
      {
        extends: true,
        test: {
          name: 'pods',
          // These tests mount folders and change the network, so they run only where `npm run test:pods` has put them.
          include: process.env.IMAGE_ARCHIVES ? ['test/pods/*.test.ts'] : [],
          // Each test goes on from where the one before it ended.
          bail: 1,
          testTimeout: 5 * MINUTE,
          hookTimeout: 5 * MINUTE,
        },
      },
    ],
  },
});
