import { execFile } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { chown, mkdtemp, rm, writeFile } from 'node:fs/promises'
import { type AddressInfo, createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import pg from 'pg'
import { tether } from '../../src/chain/local/tether.js'
import { findPostgres } from './postgres-programs.js'

export interface Postgres {
  readonly adminUrl: string
  /** The URL of a new, empty database. */
  createDatabase(): Promise<string>
  /** Stops the server as a crash would, then starts it on the same port and data. */
  restart(): Promise<void>
  stop(): Promise<void>
}

const run = promisify(execFile)

/**
 * A real PostgreSQL on loopback, with fsync on. Tests share the one whose URL is `inject('postgresUrl')`, and start
 * their own only to restart it.
 */
export async function startPostgres(): Promise<Postgres> {
  const programs = findPostgres()
  const user = await unprivilegedUser()
  // Root's own temporary folder may be closed to that user.
  const home = await mkdtemp(join(user ? '/tmp' : tmpdir(), 'scrip-postgres-'))
  const remove = () => rm(home, { recursive: true, force: true, maxRetries: 5 })
  try {
    const password = randomBytes(16).toString('hex')
    await writeFile(join(home, 'password'), password)
    if (user) for (const path of [home, join(home, 'password')]) await chown(path, user.uid, user.gid)

    const place = { cwd: home, ...user }
    const initial = ['--username=postgres', '--pwfile=password', '--auth=password', '--locale=C', '--encoding=UTF8']
    await run(join(programs, 'initdb'), ['-D', 'data', '--no-sync', ...initial], place)

    const port = await freePort()
    const settings = ['--listen_addresses=127.0.0.1', '--unix_socket_directories=', '--max_connections=300']
    const args = ['-D', 'data', `--port=${port}`, ...settings]
    // SIGQUIT is PostgreSQL's immediate shutdown: no checkpoint, so the next start recovers from the log.
    const postgres = { command: join(programs, 'postgres'), args, stopSignal: 'SIGQUIT', ...place } as const
    const start = () => tether(postgres, /ready to accept connections/)
    let server = await start()

    const adminUrl = `postgres://postgres:${password}@127.0.0.1:${port}/postgres`
    return {
      adminUrl,
      createDatabase: () => createDatabase(adminUrl),
      async restart() {
        await server.stop()
        server = await start()
      },
      async stop() {
        await server.stop()
        await remove()
      },
    }
  } catch (error) {
    await remove()
    throw error
  }
}

/** The URL of a new, empty database on the server at `adminUrl`. */
export async function createDatabase(adminUrl: string): Promise<string> {
  const name = `test_${randomBytes(8).toString('hex')}`
  const admin = new pg.Client(adminUrl)
  await admin.connect()
  try {
    await admin.query(`CREATE DATABASE ${name}`)
  } finally {
    await admin.end()
  }
  return new URL(`/${name}`, adminUrl).href
}

/** PostgreSQL refuses to run as root. */
async function unprivilegedUser(): Promise<{ uid: number; gid: number } | undefined> {
  if (process.getuid?.() !== 0) return undefined
  // macOS prints nobody's id, -2, unsigned; `spawn` takes it signed.
  const id = async (flag: string) => Number((await run('id', [flag, 'nobody'])).stdout) | 0
  return { uid: await id('-u'), gid: await id('-g') }
}

async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address() as AddressInfo
  await once(server.close(), 'close')
  return port
}
