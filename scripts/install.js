import { basename } from 'node:path'
import { fail, readJson, succeeds } from './run.js'

/** Brings node_modules in line with the lock file, unless it already is. */
export function install() {
  if (isInstalled()) return
  const npm = process.env.npm_execpath ?? ''
  if (!basename(npm).startsWith('npm')) fail('Dependencies are missing or out of date. Run "npm install" first.')
  console.error('Installing dependencies...')
  const flags = [
    // NODE_ENV=production would leave out the compilers, and an outer npm command hands its own flags down.
    ...['--include=dev', '--include=optional', '--global=false', '--dry-run=false', '--prefix=.'],
    // No dependency needs its install script, and our own `prepare` would build a second time.
    '--ignore-scripts',
    ...['--no-save', '--no-audit', '--no-fund'],
  ]
  if (!succeeds([npm, 'install', ...flags])) fail('Dependencies could not be installed: see what npm said above.')
}

function isInstalled() {
  /** @type {Record<string, { version: string, optional?: boolean }>} */
  const locked = readJson('package-lock.json').packages
  // Most optional packages are binaries for other systems.
  return Object.entries(locked).every(
    ([path, { version, optional }]) => !path || optional || versionAt(path) === version,
  )
}

/** @param {string} path */
function versionAt(path) {
  try {
    return readJson(`${path}/package.json`).version
  } catch {
    return undefined
  }
}
