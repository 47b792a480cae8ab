import { sha256, stringToBytes } from 'viem/utils'
import { z } from 'zod'
import { InputError, messageOf } from '../values/problem.js'
import { pause } from './delivery.js'

const version = 1

/** A holder renews its lock this often, in milliseconds, and loses it after five renewals that it missed. */
const heartbeat = 2000

interface Kind<T> {
  readonly folder: string
  readonly schema: z.ZodType<T>
  /** What to do about a damaged file. */
  readonly remedy: string
}

/** A record's place: its wallet, its origin, and what tells it from the others there. */
type Place = readonly [wallet: string, origin: string, name: string]

/** Versioned JSON files, one for each record, under `home`, `SCRIP_HOME` or the platform's config folder. */
export function recordFiles<T extends object>(kind: Kind<T>, home: string | undefined) {
  // Not imported, so that a bundler for the browser has nothing of Node's to resolve.
  const fs = process.getBuiltinModule('node:fs/promises')
  const path = process.getBuiltinModule('node:path')
  const root = path.resolve(home || process.env.SCRIP_HOME || path.join(configFolder(), 'scrip'), kind.folder)
  const folderOf = (wallet: string) => path.join(root, wallet.toLowerCase())
  const fileOf = ([wallet, origin, name]: Place) =>
    path.join(folderOf(wallet), `${digest(origin)}-${digest(name)}.json`)

  async function read(file: string): Promise<T | undefined> {
    const bytes = await fs.readFile(file).catch(unless('ENOENT', file))
    return bytes && parseFile(kind, file, bytes)
  }

  return {
    async list(wallet: string, origin: string | undefined): Promise<T[]> {
      const folder = folderOf(wallet)
      const prefix = origin === undefined ? '' : digest(origin)
      const records: T[] = []
      for (const name of (await fs.readdir(folder).catch(unless('ENOENT', folder))) ?? []) {
        if (!name.startsWith(prefix) || !/^[\da-f]+-[\da-f]+\.json$/.test(name)) continue
        const record = await read(path.join(folder, name))
        if (record) records.push(record)
      }
      return records
    },

    async save(place: Place, record: T): Promise<void> {
      const file = fileOf(place)
      // A file that cannot be read may still hold something that its owner can save, so it is never replaced.
      await read(file)
      const draft = `${file}.${crypto.randomUUID()}.tmp`
      try {
        await fs.mkdir(path.dirname(file), { recursive: true, mode: 0o700 })
        const text = `${JSON.stringify({ version, ...record }, null, 2)}\n`
        await fs.writeFile(draft, text, { mode: 0o600, flag: 'wx', flush: true })
        await fs.rename(draft, file)
      } catch (error) {
        await fs.rm(draft, { force: true }).catch(() => {})
        throw unusable(file, error)
      }
    },

    async remove(place: Place): Promise<void> {
      const file = fileOf(place)
      if (await read(file)) await fs.unlink(file).catch(unless('ENOENT', file))
    },

    async lock<R>(wallet: string, origin: string, work: () => Promise<R>, signal?: AbortSignal): Promise<R> {
      const file = path.join(folderOf(wallet), `${digest(origin)}.lock`)
      await fs.mkdir(folderOf(wallet), { recursive: true, mode: 0o700 }).catch(unless('EEXIST', file))
      const take = () => fs.writeFile(file, '', { flag: 'wx' }).then(() => true, unless('EEXIST', file))
      while (!(await take())) {
        const held = await fs.stat(file).catch(unless('ENOENT', file))
        if (held && Math.abs(Date.now() - held.mtimeMs) > 5 * heartbeat) await fs.rm(file, { force: true })
        else await pause(5 + Math.random() * 20, signal)
        signal?.throwIfAborted()
      }
      const renewal = setInterval(() => fs.utimes(file, new Date(), new Date()).catch(() => {}), heartbeat)
      try {
        return await work()
      } finally {
        clearInterval(renewal)
        await fs.rm(file, { force: true }).catch(() => {})
      }
    },
  }
}

function parseFile<T>({ schema, remedy }: Kind<T>, file: string, bytes: Uint8Array): T {
  const damaged = (how: string) => new InputError(`${file} is damaged: ${how}. It was left as it is. ${remedy}`)
  // A file that was opened and saved on Windows may have become UTF-16.
  const encoding = bytes[0] === 0xff ? 'utf-16le' : bytes[0] === 0xfe ? 'utf-16be' : 'utf-8'
  let json: unknown
  try {
    json = JSON.parse(new TextDecoder(encoding).decode(bytes))
  } catch {
    // The parser's own message would quote a key.
    throw damaged('it is not JSON')
  }
  const found = z.object({ version: z.number() }).safeParse(json).data?.version ?? 0
  if (found > version) throw new InputError(`${file} is of version ${found}, from a newer Scrip: upgrade to read it`)
  if (found !== version) throw damaged('its version is missing or wrong')
  const parsed = schema.safeParse(json)
  if (parsed.success) return parsed.data
  throw damaged(`its ${String(parsed.error.issues[0]?.path[0] ?? 'content')} is missing or wrong`)
}

function configFolder(): string {
  const { join } = process.getBuiltinModule('node:path')
  const home = process.getBuiltinModule('node:os').homedir()
  if (process.platform === 'win32') return process.env.APPDATA || join(home, 'AppData', 'Roaming')
  if (process.platform === 'darwin') return join(home, 'Library', 'Application Support')
  return process.env.XDG_CONFIG_HOME || join(home, '.config')
}

function digest(text: string): string {
  return sha256(stringToBytes(text)).slice(2, 18)
}

function unless(code: string, place: string): (error: NodeJS.ErrnoException) => undefined {
  return (error) => {
    if (error.code !== code) throw unusable(place, error)
  }
}

function unusable(place: string, error: unknown): InputError {
  return new InputError(`${place} cannot be used (${messageOf(error)}): set SCRIP_HOME to a folder of your own`)
}
