import { readFile } from 'node:fs/promises'
import { gunzipSync } from 'node:zlib'
import { Problem } from '../../values/problem.js'

/** What the build wrote, by file name. */
export interface Manifest {
  readonly script: string
  /** What the script needs before it runs. */
  readonly imports: readonly string[]
  readonly style: string
  readonly icon: string
  readonly files: readonly string[]
}

const types: Readonly<Record<string, string>> = {
  js: 'text/javascript; charset=utf-8',
  css: 'text/css; charset=utf-8',
  svg: 'image/svg+xml',
}

/** The console's built files. Each is read when it is first asked for. */
export class Assets {
  readonly #read = new Map<string, Buffer>()

  async manifest(): Promise<Manifest> {
    return JSON.parse((await this.#file('manifest.json')).toString())
  }

  /** Nothing, for a name that the build did not write. */
  async answer(name: string, acceptEncoding = ''): Promise<Response | undefined> {
    if (!(await this.manifest()).files.includes(name)) return undefined
    const encoding = ['br', 'gzip'].find((coding) => accepts(acceptEncoding, coding))
    const stored = await this.#file(`${name}.${encoding === 'br' ? 'br' : 'gz'}`)
    const headers = {
      'content-type': types[name.slice(name.lastIndexOf('.') + 1)] ?? 'application/octet-stream',
      ...(encoding && { 'content-encoding': encoding }),
      'cache-control': 'public, max-age=31536000, immutable',
      'x-content-type-options': 'nosniff',
      vary: 'Accept-Encoding',
    }
    return new Response(new Uint8Array(encoding ? stored : gunzipSync(stored)), { headers })
  }

  async #file(name: string): Promise<Buffer> {
    // The same folder from src/ and from dist/. Bundlers would try to follow a literal path.
    const url = new URL(['..', '..', '..', 'dist', 'console', name].join('/'), import.meta.url)
    const bytes = this.#read.get(name) ?? (await readFile(url).catch(notBuilt))
    this.#read.set(name, bytes)
    return bytes
  }
}

function accepts(header: string, coding: string): boolean {
  return new RegExp(`(^|,)\\s*${coding}\\s*(,|$|;\\s*q=(1|0\\.0*[1-9]))`, 'i').test(header)
}

function notBuilt(): never {
  throw new Problem(404, 'console_not_built', "The console's files are missing from dist/console. Run npm run build.")
}
