import { spawnSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

export const root = fileURLToPath(new URL('..', import.meta.url))

/** @param {string} path from the root */
export function readJson(path) {
  return JSON.parse(readFileSync(join(root, path), 'utf8'))
}

/**
 * The script behind a package's command. Running it with `node` needs no shell, on Windows either.
 * @param {string} name
 */
export function binOf(name, command = name) {
  const { bin } = readJson(`node_modules/${name}/package.json`)
  return join(root, 'node_modules', name, typeof bin === 'string' ? bin : bin[command])
}

/**
 * Runs Node in the root, and says whether it succeeded. All its output goes to stderr, so that the stdout of
 * `npm start -- --json` and `npm pack --json` is only JSON.
 * @param {string[]} args
 */
export function succeeds(args) {
  return spawnSync(process.execPath, args, { cwd: root, stdio: ['ignore', 2, 2] }).status === 0
}

/**
 * @param {string} message
 * @returns {never}
 */
export function fail(message) {
  console.error(message)
  process.exit(1)
}
