import { sha256, stringToBytes } from 'viem/utils'
import { z } from 'zod'
import { InputError, messageOf } from '../values/problem.js'
import { address, voucherKeyPattern } from './documents.js'
import type { StoredVoucher, VoucherStore } from './voucher-store.js'

const version = 1

const fileSchema = z.object({
  version: z.literal(version),
  holder: address,
  origin: z.url(),
  id: z.string(),
  key: z.string().regex(voucherKeyPattern),
  createdAt: z.number(),
  expiresAt: z.number().optional(),
  skipUntil: z.number().optional(),
})

/**
 * Keeps keys on disk, where the `scrip` commands keep theirs: under `home`, `SCRIP_HOME` or the platform's config
 * folder. Each key has its own file, so processes need no lock and cannot lose each other's writes. Node only.
 *
 * @example
 * createBuyer({ key, vouchers: voucherFiles() })
 */
export function voucherFiles(home?: string): VoucherStore {
  // Not imported, so that a bundler for the browser has nothing of Node's to resolve.
  const fs = process.getBuiltinModule('node:fs/promises')
  const path = process.getBuiltinModule('node:path')
  const root = path.resolve(home || process.env.SCRIP_HOME || path.join(configFolder(), 'scrip'), 'vouchers')
  const folderOf = (holder: string) => path.join(root, holder.toLowerCase())
  const fileOf = ({ holder, origin, key }: StoredVoucher) =>
    path.join(folderOf(holder), `${digest(origin)}-${digest(key)}.json`)

  async function read(file: string): Promise<StoredVoucher | undefined> {
    const bytes = await fs.readFile(file).catch(unlessMissing(file))
    return bytes && parseFile(file, bytes)
  }

  return {
    async list(holder, origin) {
      const folder = folderOf(holder)
      const prefix = origin === undefined ? '' : digest(origin)
      const vouchers: StoredVoucher[] = []
      for (const name of (await fs.readdir(folder).catch(unlessMissing(folder))) ?? []) {
        if (!name.startsWith(prefix) || !/^[\da-f]+-[\da-f]+\.json$/.test(name)) continue
        const voucher = await read(path.join(folder, name))
        if (voucher?.holder === holder && voucher.origin === (origin ?? voucher.origin)) vouchers.push(voucher)
      }
      return vouchers.sort((a, b) => a.createdAt - b.createdAt)
    },

    async save(voucher) {
      const file = fileOf(voucher)
      // A file that cannot be read may still hold a key that its owner can save, so it is never replaced.
      await read(file)
      const draft = `${file}.${crypto.randomUUID()}.tmp`
      try {
        await fs.mkdir(folderOf(voucher.holder), { recursive: true, mode: 0o700 })
        const text = `${JSON.stringify({ version, ...voucher }, null, 2)}\n`
        await fs.writeFile(draft, text, { mode: 0o600, flag: 'wx', flush: true })
        await fs.rename(draft, file)
      } catch (error) {
        await fs.rm(draft, { force: true }).catch(() => {})
        throw unusable(file, error)
      }
    },

    async remove(voucher) {
      const file = fileOf(voucher)
      if (await read(file)) await fs.unlink(file).catch(unlessMissing(file))
    },
  }
}

function parseFile(file: string, bytes: Uint8Array): StoredVoucher {
  const remedy = 'It was left as it is. Repair it, or move it away and recover the voucher from its seller'
  // A file that was opened and saved on Windows may have become UTF-16.
  const encoding = bytes[0] === 0xff ? 'utf-16le' : bytes[0] === 0xfe ? 'utf-16be' : 'utf-8'
  let json: unknown
  try {
    json = JSON.parse(new TextDecoder(encoding).decode(bytes))
  } catch {
    // The parser's own message would quote the key.
    throw new InputError(`${file} is damaged: it is not JSON. ${remedy}`)
  }
  const found = z.object({ version: z.number() }).safeParse(json).data?.version ?? version
  if (found > version) throw new InputError(`${file} is of version ${found}, from a newer Scrip: upgrade to read it`)
  const parsed = fileSchema.safeParse(json)
  if (!parsed.success) {
    const field = String(parsed.error.issues[0]?.path[0] ?? 'content')
    throw new InputError(`${file} is damaged: its ${field} is missing or wrong. ${remedy}`)
  }
  const { version: _, ...voucher } = parsed.data
  return voucher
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

function unlessMissing(place: string): (error: NodeJS.ErrnoException) => undefined {
  return (error) => {
    if (error.code !== 'ENOENT') throw unusable(place, error)
  }
}

function unusable(place: string, error: unknown): InputError {
  return new InputError(`${place} cannot be used (${messageOf(error)}): set SCRIP_HOME to a folder of your own`)
}
