import { isUtf8 } from 'node:buffer'
import { createReadStream } from 'node:fs'
import { buffer } from 'node:stream/consumers'
import { isMap, parseDocument } from 'yaml'
import { InputError, messageOf } from '../values/problem.js'
import { decodeText } from '../values/text.js'

const largest = 32 * 1024 * 1024

const remedies: Readonly<Record<string, string>> = {
  ENOENT: 'it does not exist: check the path',
  EISDIR: 'it is a folder: name the file in it',
  EACCES: 'this user cannot read it: check its permissions',
}

/** The value in a JSON or YAML file, however it was saved. */
export async function readDescription(path: string): Promise<unknown> {
  if (/^https?:\/\//i.test(path)) throw new InputError('nothing is fetched: save it to a file, and pass that')
  const bytes = await buffer(createReadStream(path, { end: largest })).catch((error: NodeJS.ErrnoException) => {
    throw new InputError(remedies[error.code ?? ''] ?? messageOf(error))
  })
  if (bytes.length > largest) throw new InputError('it is larger than 32MB: remove its schemas, which are not needed')
  const text = decodeText(bytes)
    .replace(/^\uFEFF+/, '')
    .replace(/\r+\n|\r/g, '\n')
  const broken = text.indexOf('\uFFFD')
  if ((broken >= 0 && !isUtf8(bytes)) || text.includes('\0')) {
    const line = text.slice(0, Math.max(broken, 0)).split('\n').length
    throw new InputError(`line ${line} is not UTF-8 or UTF-16 text: save the file as UTF-8`)
  }
  try {
    return JSON.parse(text)
  } catch {
    return parseYaml(text)
  }
}

/** Every scalar stays text, so that no amount passes through a float. */
function parseYaml(text: string): unknown {
  const document = parseDocument(text, { schema: 'failsafe', merge: true, uniqueKeys: false, logLevel: 'error' })
  try {
    const [error] = document.errors
    if (error) throw error
    // A repeated key is common among schemas, where it does no harm. Here it would hide operations.
    const paths = isMap(document.contents) && document.get('paths')
    const seen = new Set<string>()
    for (const path of isMap(paths) ? paths.items.map(({ key }) => String(key)) : []) {
      if (seen.has(path)) throw new InputError(`the path ${JSON.stringify(path)} is there twice: join the two`)
      seen.add(path)
    }
    return document.toJS({ maxAliasCount: 10_000 })
  } catch (error) {
    if (error instanceof InputError) throw error
    const reason = messageOf(error).split('\n')[0]?.replace(/:$/, '')
    throw new InputError(`it is not one JSON or YAML document (${reason}): mend it, or export it again`)
  }
}
