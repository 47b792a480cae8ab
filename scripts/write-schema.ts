import { mkdir, writeFile } from 'node:fs/promises'
import { jsonSchema } from '../src/config/json-schema.js'

const dist = new URL('../dist/', import.meta.url)
await mkdir(dist, { recursive: true })
await writeFile(new URL('scrip.schema.json', dist), `${JSON.stringify(jsonSchema(), null, 2)}\n`)
