import { createHash } from 'node:crypto'
import { createWriteStream } from 'node:fs'
import type { IncomingMessage } from 'node:http'
import { finished, type Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import busboy from 'busboy'
import { Problem } from '../index.js'
import { FILE_LIMITS, whileDiskHasRoom } from './files/index.js'

/** Room for a form's boundaries, headers and other fields. */
const formOverhead = 1024 * 1024

/** Saves the form's part named `file` at `path`, and yields its SHA-256. */
export async function receiveFile(request: IncomingMessage, path: string, spareBytes?: number): Promise<string> {
  const most = FILE_LIMITS.bytes + formOverhead
  if (Number(request.headers['content-length']) > most) throw tooLarge()
  if (!/^multipart\/form-data\s*;.*boundary=/i.test(request.headers['content-type'] ?? '')) throw noFile()
  let saving: Promise<string> | undefined
  let size = 0
  let form: busboy.Busboy | undefined
  try {
    await new Promise<void>((resolve, reject) => {
      // busboy calls a file truncated once it reaches the limit.
      form = busboy({ headers: request.headers, limits: { fileSize: FILE_LIMITS.bytes + 1, fields: 0 } })
      form.on('file', (name, file) => {
        if (name !== 'file' || saving) return void file.on('error', () => {}).resume()
        file.on('limit', () => reject(tooLarge()))
        saving = save(file, path, spareBytes)
        saving.catch(reject)
      })
      form.on('error', reject).on('close', resolve)
      finished(request, (error) => error && reject(error))
      request.pipe(form)
      request.on('data', (chunk: Buffer) => {
        size += chunk.length
        if (size > most) reject(tooLarge())
      })
    })
  } catch (error) {
    request.unpipe(form)
    form?.destroy()
    await saving?.catch(() => {})
    // A full disk is not the sender's fault.
    if (error instanceof Problem || 'syscall' in Object(error)) throw error
    throw new Problem(400, 'malformed_request', 'The form broke off or is not well formed. Send the file again.')
  }
  if (!saving) throw noFile()
  return saving
}

async function save(file: Readable, path: string, spareBytes: number | undefined): Promise<string> {
  const digest = createHash('sha256')
  const saved = pipeline(file, whileDiskHasRoom(path, spareBytes), createWriteStream(path, { mode: 0o600 }))
  file.on('data', (chunk: Buffer) => digest.update(chunk))
  await saved
  return digest.digest('hex')
}

function noFile(): Problem {
  const detail = 'Send the file as multipart/form-data in a part named file, as curl does with -F file=@contacts.csv.'
  return new Problem(422, 'file_required', detail)
}

function tooLarge(): Problem {
  const detail = `The file is larger than ${FILE_LIMITS.bytes / 2 ** 20} MB. Split it, and send each part.`
  return new Problem(413, 'file_too_large', detail)
}
