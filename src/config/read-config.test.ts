import { mkdtemp, rm, truncate, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterEach, beforeEach, expect, it } from 'vitest'
import { minimal } from '../../test/support/configs.js'
import { InputError } from '../values/problem.js'
import { readConfig } from './read-config.js'

let folder: string
let file: string

beforeEach(async () => {
  folder = await mkdtemp(join(tmpdir(), 'scrip-config-'))
  file = join(folder, 'scrip.yaml')
})
afterEach(() => rm(folder, { recursive: true }))

it("finds a relative database in the config's folder", async () => {
  await writeFile(file, `\uFEFF${minimal}database: data/\${NAME}.db`, 'utf16le')
  expect((await readConfig(file, { NAME: 'books' })).database).toBe(join(folder, 'data', 'books.db'))
})

it('names the file in a fault', async () => {
  await writeFile(file, `${minimal}lease: 0.5s`)
  await expect(readConfig(file)).rejects.toThrow(`${file}:5 lease "0.5s": write at least 1s`)
})

it('says what to do about a file that is missing or is a folder', async () => {
  await expect(readConfig(file)).rejects.toThrow(InputError)
  await expect(readConfig(file)).rejects.toThrow('write one with scrip init')
  await expect(readConfig(folder)).rejects.toThrow('is a folder')
})

it('refuses a file that is too large', async () => {
  await writeFile(file, minimal)
  await truncate(file, 8 * 1024 * 1024)
  await expect(readConfig(file)).rejects.toThrow('larger than 1MB')
})
