import { randomUUID } from 'node:crypto'
import { mkdir, open, readdir, rename, rm, stat } from 'node:fs/promises'
import { join } from 'node:path'

export const isJobId = (text: string) => /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/.test(text)

/** A queue's files: a folder for each job or upload, named by a UUID. Nothing else in it is touched. */
export class JobFolder {
  readonly #root: string

  constructor(root: string) {
    this.#root = root
  }

  path(id: string, name = ''): string {
    return join(this.#root, id, name)
  }

  async create(): Promise<string> {
    const id = randomUUID()
    await mkdir(this.path(id), { recursive: true, mode: 0o700 })
    return id
  }

  /** Resolves once the job's input would survive a loss of power. */
  async adopt(id: string, file: string): Promise<void> {
    await rename(file, this.path(id, 'input'))
    await this.sync(id, 'input')
  }

  /** False when there is no such file. */
  async sync(id: string, name: string): Promise<boolean> {
    if (!(await stat(this.path(id, name)).catch(() => undefined))) return false
    await flush(this.path(id, name), 'r+')
    // Not every system can sync a folder.
    await Promise.allSettled([flush(this.path(id), 'r'), flush(this.#root, 'r')])
    return true
  }

  /** Deletes a job's files, but for the one named. */
  async clear(id: string, spared?: string | null): Promise<void> {
    const names = spared ? (await namesIn(this.path(id))).filter((name) => name !== spared) : ['']
    for (const name of names) await rm(this.path(id, name), { recursive: true, force: true })
  }

  async untouchedSince(time: number): Promise<string[]> {
    const old: string[] = []
    for (const id of (await namesIn(this.#root)).filter(isJobId)) {
      const found = await stat(this.path(id)).catch(() => undefined)
      if (found && found.mtimeMs < time) old.push(id)
    }
    return old
  }
}

async function flush(path: string, flags: string): Promise<void> {
  const file = await open(path, flags)
  await file.sync().finally(() => file.close())
}

function namesIn(folder: string): Promise<string[]> {
  return readdir(folder).catch((error) => (error.code === 'ENOENT' ? [] : Promise.reject(error)))
}
