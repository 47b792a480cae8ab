import { defineConfig } from 'vitest/config'
import { BaseSequencer, type TestSpecification } from 'vitest/node'

// It is slow and needs the npm registry, so only `npm run test:install` runs it.
const install = 'test/install.test.ts'

/** With no record of an earlier run, vitest starts the largest files first, and these are small but slow. */
const slow = /\/test\/(promises\/|faults\/|(crash|dev|serve|[\w-]+-commands)\.test)/

class SlowFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const rank = ({ moduleId }: TestSpecification) => (slow.test(moduleId) ? 0 : 1)
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b))
  }
}

export default defineConfig(({ mode }) => ({
  test: {
    include: mode === 'install' ? [install] : ['{src,test,scripts}/**/*.test.ts', `!${install}`],
    globalSetup: 'test/support/global-setup.ts',
    setupFiles: 'test/support/loopback-only.ts',
    // Reading the certificates would slow the start of each process, and only npm leaves loopback.
    env: mode === 'install' ? {} : { NODE_EXTRA_CA_CERTS: '' },
    // A worker loads viem and the sources once for all its files. They hold no state, and stubs end with their test.
    isolate: false,
    restoreMocks: true,
    unstubEnvs: true,
    unstubGlobals: true,
    sequence: { sequencer: SlowFirst },
    // A worker mostly waits for its chain and servers, so four fill two cores.
    maxWorkers: 4,
    // The timeouts only end a hang: no test is timed.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 30_000, interval: 25 } },
  },
}))
