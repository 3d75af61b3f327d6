import { defineConfig } from 'vitest/config';

const MINUTE = 60_000;

export default defineConfig({
  test: {
    projects: [
      {
        test: {
          name: 'unit',
          include: ['test/**/*.test.ts'],
          exclude: ['test/{e2e,package,browser}/**'],
          testTimeout: MINUTE,
          hookTimeout: MINUTE,
        },
      },
      {
        test: {
          name: 'e2e',
          include: ['test/e2e/**/*.test.ts'],
          globalSetup: 'test/e2e/global-setup.ts',
          // The files share one hub, whose webhooks point at one port.
          fileParallelism: false,
          testTimeout: 3 * MINUTE,
          hookTimeout: 3 * MINUTE,
        },
      },
      { test: { name: 'package', include: ['test/package/*.test.ts'], testTimeout: 10 * MINUTE, hookTimeout: MINUTE } },
      { test: { name: 'browser', include: ['test/browser/*.test.ts'], testTimeout: MINUTE, hookTimeout: 2 * MINUTE } },
    ],
  },
});
