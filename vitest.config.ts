import { defineConfig } from 'vitest/config'

// It is slow and needs the npm registry, so only `npm run test:install` runs it.
const install = 'test/install.test.ts'

export default defineConfig(({ mode }) => ({
  test: {
    include: mode === 'install' ? [install] : ['{src,test,scripts}/**/*.test.ts', `!${install}`],
    globalSetup: 'test/support/global-setup.ts',
    setupFiles: 'test/support/loopback-only.ts',
    // Each worker also runs a chain and servers. The timeouts only end a hang: no test is timed.
    maxWorkers: 2,
    testTimeout: 120_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 30_000, interval: 25 } },
  },
}))
