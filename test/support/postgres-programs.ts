import { existsSync, readdirSync } from 'node:fs'
import { delimiter, join, resolve } from 'node:path'

const suffix = process.platform === 'win32' ? '.exe' : ''

/**
 * The folder that holds PostgreSQL's server: `POSTGRES_BIN`, or else the first on the path, or else the newest of
 * Debian's, which it keeps off the path.
 */
export function findPostgres(debianRoot = '/usr/lib/postgresql'): string {
  const { POSTGRES_BIN: chosen, PATH = '' } = process.env
  const folders = chosen ? [chosen] : [...PATH.split(delimiter), ...newestFirst(debianRoot)]
  // Some packages of the client alone have `initdb` too.
  const found = folders.find((folder) =>
    ['initdb', 'postgres'].every((name) => existsSync(join(folder, name + suffix))),
  )
  if (found !== undefined) return resolve(found)
  throw new Error(
    chosen
      ? `POSTGRES_BIN is "${chosen}", which does not hold initdb and postgres.`
      : 'The tests need the PostgreSQL server. Install the package "postgresql", or put the folder of initdb in POSTGRES_BIN.',
  )
}

function newestFirst(root: string): string[] {
  const versions = existsSync(root) ? readdirSync(root) : []
  return versions.sort((a, b) => b.localeCompare(a, 'en', { numeric: true })).map((name) => join(root, name, 'bin'))
}
