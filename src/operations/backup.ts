import { link, lstat, mkdtemp, open, rm, writeFile } from 'node:fs/promises'
import { dirname, join, resolve } from 'node:path'
import { type Counts, copyTables, countOf, tablesOf } from '../ledger/copy.js'
import type { Engine } from '../ledger/engines/engine.js'
import { openSqlite } from '../ledger/engines/sqlite.js'
import { openExisting, versionOf } from '../ledger/existing.js'
import { migrate } from '../ledger/migrations.js'
import { InputError, messageOf } from '../values/problem.js'
import type { Settings } from './tool.js'

export interface Backup {
  readonly file: string
  readonly bytes: number
  readonly rows: Counts
}

const remedies: Readonly<Record<string, string>> = {
  EEXIST: 'already exists, and a backup replaces nothing: name another file',
  ENOENT: 'is in a folder that does not exist: make the folder first',
  EACCES: 'cannot be written by this user: check the permissions of its folder',
}

/** Writes the ledger as it was at one moment to a new SQLite file, while gateways serve. */
export async function backup(
  { database }: Pick<Settings, 'database'>,
  name: string,
  { signal }: { signal?: AbortSignal } = {},
): Promise<Backup> {
  if (/^\w+:\/\/|[/\\]$|^$/.test(name)) throw new InputError('Name the file to write, such as backups/monday.db')
  const file = resolve(name)
  if (await lstat(file).catch(() => undefined)) throw new InputError(`${file} ${remedies.EEXIST}`)
  if ((await lstat(`${file}-wal`).catch(() => undefined))?.size) {
    throw new InputError(
      `${file}-wal is another database's log, which SQLite would apply to the backup: name another file`,
    )
  }
  const source = await openExisting(database, 'tool')
  let folder: string | undefined
  try {
    folder = await mkdtemp(`${file}.partial-`)
    const draft = join(folder, 'ledger')
    await writeFile(draft, '', { mode: 0o600 })
    const rows = await write(source, draft, signal)
    await sync(draft)
    signal?.throwIfAborted()
    // The name appears only now, whole, and unlike a rename this fails if something has taken it.
    await link(draft, file)
    // Windows cannot open a folder.
    if (process.platform !== 'win32') await sync(dirname(file), 'r')
    return { file, bytes: (await lstat(file)).size, rows }
  } catch (error) {
    const remedy = remedies[(error as NodeJS.ErrnoException).code ?? '']
    throw new InputError(`${file} ${remedy ?? `was not written: ${messageOf(error)}`}`)
  } finally {
    await source.close()
    if (folder) await rm(folder, { recursive: true, force: true })
  }
}

async function write(source: Engine, path: string, signal: AbortSignal | undefined): Promise<Counts> {
  if (source.dialect === 'sqlite') await source.all('VACUUM INTO ?', [path])
  const copy = openSqlite(path, 'tool')
  try {
    // Keeps every row in the one file. The last step leaves it as a gateway does, so opening it changes nothing.
    await copy.all('PRAGMA journal_mode = DELETE')
    const rows = await (source.dialect === 'sqlite' ? inspect(copy) : fill(copy, source, signal))
    await copy.all('PRAGMA journal_mode = WAL')
    return rows
  } finally {
    await copy.close()
  }
}

async function inspect(copy: Engine): Promise<Counts> {
  const [verdict] = await copy.all<{ quick_check: string }>('PRAGMA quick_check(1)')
  if (verdict?.quick_check !== 'ok') throw new Error(`the copy is damaged (${verdict?.quick_check})`)
  const rows: Counts = {}
  for (const table of await tablesOf(copy)) rows[table.name] = await countOf(copy, table)
  return rows
}

async function fill(copy: Engine, source: Engine, signal: AbortSignal | undefined): Promise<Counts> {
  await migrate(copy, Date.now())
  const [tables, ours] = [await tablesOf(copy), await versionOf(copy)]
  return source.snapshot(async (from) => {
    const theirs = await versionOf(from)
    if (theirs !== ours) {
      throw new Error(`the ledger is at version ${theirs}, and this Scrip at ${ours}. Use the Scrip that serves it.`)
    }
    return copy.transaction([], (to) => copyTables(tables, from, to, signal))
  })
}

async function sync(path: string, flags = 'r+'): Promise<void> {
  const handle = await open(path, flags)
  await handle.sync().finally(() => handle.close())
}
