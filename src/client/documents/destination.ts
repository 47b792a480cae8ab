import { randomBytes } from 'node:crypto'
import { constants, copyFile, link, lstat, open, rm, statfs, writeFile } from 'node:fs/promises'
import { dirname, join, resolve } from 'node:path'
import { InputError, messageOf } from '../../values/problem.js'

/** A seller's name for a file, if it is a plain one: no folder, no hidden file, no option and no device. */
export function plainName(name: string): string | undefined {
  const plain = /^[\p{L}\p{N}]([\p{L}\p{M}\p{N} _.,()+-]*[\p{L}\p{M}\p{N})])?$/u.test(name)
  return plain && Buffer.byteLength(name) <= 255 && !/^(con|prn|aux|nul|com\d|lpt\d)(\.|$)/i.test(name)
    ? name
    : undefined
}

/** Where a download goes. The name is taken only by a whole, checked file, and never from another. */
export class Destination {
  readonly path: string
  readonly #draft: string

  constructor(path: string) {
    this.path = resolve(path)
    this.#draft = join(dirname(this.path), `scrip-${randomBytes(6).toString('hex')}.partial`)
  }

  /** Finds out, before anything is paid, whether the file could be kept. */
  async check(size: number): Promise<void> {
    if (await lstat(this.path).catch(() => undefined)) throw this.#taken()
    await writeFile(this.#draft, '', { flag: 'wx' }).catch((error) => Promise.reject(this.#unwritable(error)))
    await rm(this.#draft)
    const { bavail, bsize, blocks } = await statfs(dirname(this.path))
    // Some network file systems report no size at all.
    if (blocks > 0 && bavail * bsize < size) throw this.#unwritable(`its disk has no room for ${size} bytes`)
  }

  /** Keeps nothing if `content` throws. */
  async fill(content: AsyncIterable<Buffer>): Promise<void> {
    try {
      const file = await open(this.#draft, 'wx')
      await writeFile(file, content)
        .then(() => file.datasync())
        .finally(() => file.close())
      // A rename would replace a file that appeared meanwhile. Not every file system has links.
      await link(this.#draft, this.path).catch(() => copyFile(this.#draft, this.path, constants.COPYFILE_EXCL))
    } catch (error) {
      const { code, syscall } = error as NodeJS.ErrnoException
      throw code === 'EEXIST' ? this.#taken() : syscall ? this.#unwritable(error) : error
    } finally {
      await rm(this.#draft, { force: true })
    }
  }

  #taken(): InputError {
    return new InputError(`${this.path} exists, and is never replaced: move it, or name another file with -o`)
  }

  #unwritable(error: unknown): InputError {
    return new InputError(`${this.path} cannot be written (${messageOf(error)}): name another file with -o`)
  }
}
