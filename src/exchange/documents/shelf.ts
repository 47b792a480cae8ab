import { createHash } from 'node:crypto'
import { createReadStream } from 'node:fs'
import { mkdir, open, rename, rm, stat, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import type { Hex } from '../../values/address.js'
import { messageOf, Problem } from '../../values/problem.js'
import { type DocumentKey, unseal } from '../../values/sealed-file.js'

/** The folder of sealed files, which several nodes may share. A file takes its name only once it is whole. */
export class Shelf {
  readonly #folder: string

  constructor(folder: string) {
    this.#folder = folder
  }

  async begin(id: Hex): Promise<void> {
    try {
      await mkdir(this.#folder, { recursive: true, mode: 0o700 })
      await writeFile(this.#draft(id), '', { flag: 'wx', mode: 0o600 })
    } catch (error) {
      throw unwritable(error)
    }
  }

  /** Writing the same part again changes nothing. */
  async write(id: Hex, offset: number, part: AsyncIterable<Buffer> | Iterable<Buffer>): Promise<void> {
    const file = await open(this.#draft(id), 'r+').catch((error) => Promise.reject(unwritable(error)))
    try {
      let at = offset
      for await (const bytes of part) {
        for (let done = 0; done < bytes.length; ) {
          done += (await file.write(bytes, done, bytes.length - done, at + done)).bytesWritten
        }
        at += bytes.length
      }
      await file.datasync()
    } catch (error) {
      throw error instanceof Problem ? error : unwritable(error)
    } finally {
      await file.close()
    }
  }

  /** Opens an upload from end to end, so that nothing is sold which a buyer could not open. */
  async finish(document: DocumentKey, size: number, contentHash: Hex): Promise<void> {
    const { id } = document
    const shelved = (await this.sizeOf(id)) !== undefined
    const hash = createHash('sha256')
    let found = 0
    for await (const chunk of unseal(createReadStream(shelved ? this.#path(id) : this.#draft(id)), document)) {
      hash.update(chunk)
      found += chunk.length
    }
    if (found !== size || `0x${hash.digest('hex')}` !== contentHash) {
      throw new Problem(422, 'document_damaged', 'The upload does not have its stated size and hash. Publish it again.')
    }
    if (shelved) return
    await rename(this.#draft(id), this.#path(id))
    // Windows cannot sync a folder.
    if (process.platform === 'win32') return
    const folder = await open(this.#folder)
    await folder.sync().finally(() => folder.close())
  }

  /** Nothing when the file is not there. */
  async sizeOf(id: Hex): Promise<number | undefined> {
    try {
      return (await stat(this.#path(id))).size
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined
      throw error
    }
  }

  read(id: Hex): AsyncIterable<Buffer> {
    return createReadStream(this.#path(id))
  }

  async discard(id: Hex): Promise<void> {
    await Promise.all([this.#draft(id), this.#path(id)].map((path) => rm(path, { force: true })))
  }

  #path(id: Hex): string {
    return join(this.#folder, `${id.slice(2)}.sealed`)
  }

  #draft(id: Hex): string {
    return `${this.#path(id)}.partial`
  }
}

function unwritable(error: unknown): Problem {
  const detail = `The exchange cannot write to its folder (${messageOf(error)}). Check \`documents\` in its config, and the disk.`
  return new Problem(507, 'documents_unwritable', detail)
}
