import { expect, test } from 'vitest'
import { readJson } from './run.js'

const packages: Record<string, { resolved?: string }> = readJson('package-lock.json').packages

test('the lock file names no registry, so it installs from whichever the user has', () => {
  expect(Object.keys(packages).filter((path) => packages[path]?.resolved)).toEqual([])
})

test.each(['linux-amd64', 'linux-arm64', 'darwin-amd64', 'darwin-arm64', 'win32-amd64'])(
  'anvil is locked for %s',
  (system) => {
    expect(packages).toHaveProperty([`node_modules/@foundry-rs/anvil-${system}`])
  },
)
