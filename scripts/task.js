// The tasks behind package.json's scripts. This file and those it imports are JavaScript on Node's own modules,
// because in a fresh clone they run before anything is installed.
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { build, isBuilt } from './build.js'
import { install } from './install.js'
import { binOf, fail, readJson, root, succeeds } from './run.js'

const [name = '', ...args] = process.argv.slice(2)

/** @type {Record<string, () => void | Promise<void>>} */
const tasks = {
  build() {
    install()
    build()
  },
  // npm runs this twice when it installs from git, and after `npm ci --omit=dev`, which must stay without dev tools.
  prepare() {
    if (!isBuilt()) getReady()
  },
  start() {
    getReady()
    return become(join(root, readJson('package.json').bin.scrip), ['dev', ...args])
  },
  test() {
    getReady()
    process.env.NODE_ENV = 'test'
    return become(binOf('vitest'), ['run', ...args])
  },
  'test:install'() {
    install()
    process.env.NODE_ENV = 'test'
    return become(binOf('vitest'), ['run', '--mode=install', ...args])
  },
  bench() {
    getReady()
    if (!succeeds(['--import=tsx', 'bench/run.ts', ...args])) process.exitCode = 1
  },
  check() {
    getReady()
    const checks = {
      biome: [binOf('@biomejs/biome', 'biome'), 'check', '--error-on-warnings'],
      solhint: [binOf('solhint'), '--disc', '--noPoster', '--max-warnings=0', 'contracts/**/*.sol'],
      tsc: [binOf('typescript', 'tsc')],
      'tsc (console)': [binOf('typescript', 'tsc'), '--project', 'console'],
      imports: ['--import=tsx', 'scripts/check-imports.ts'],
      knip: [binOf('knip')],
      publint: [binOf('publint'), '--strict'],
    }
    const failed = Object.entries(checks).filter(([check, command]) => {
      console.error(`\n> ${check}`)
      return !succeeds(command)
    })
    if (failed.length > 0) fail(`\nFailed: ${failed.map(([check]) => check).join(', ')}`)
  },
}

function getReady() {
  install()
  if (!isBuilt()) build()
}

/**
 * Runs a command in this process, so that no parent stands between it and a signal.
 * @param {string} script
 * @param {string[]} scriptArgs
 */
async function become(script, scriptArgs) {
  process.argv = [process.execPath, script, ...scriptArgs]
  await import(pathToFileURL(script).href)
}

const task = tasks[name] ?? fail(`There is no task "${name}". Choose one of: ${Object.keys(tasks).join(', ')}.`)
await task()
