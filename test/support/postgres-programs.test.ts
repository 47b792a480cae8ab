import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { findPostgres } from './postgres-programs.js'

/** A machine with nothing on its path. `install` makes a folder of programs on it. */
function machine() {
  const root = mkdtempSync(join(tmpdir(), 'scrip-programs-'))
  onTestFinished(() => rmSync(root, { recursive: true, force: true }))
  vi.stubEnv('PATH', root)
  vi.stubEnv('POSTGRES_BIN', undefined)
  const install = (path: string, programs = ['initdb', 'postgres']) => {
    const folder = join(root, path)
    mkdirSync(folder, { recursive: true })
    for (const name of programs) writeFileSync(join(folder, name), '')
    return folder
  }
  return { install, find: () => findPostgres(join(root, 'debian')) }
}

test("POSTGRES_BIN comes before the path, and the path before Debian's newest server", () => {
  const { install, find } = machine()
  install('debian/9.6/bin')
  install('debian/17/bin', ['psql'])
  const newest = install('debian/15/bin')
  expect(find()).toBe(newest)

  const onPath = install('server')
  vi.stubEnv('PATH', [install('client', ['initdb']), onPath].join(delimiter))
  expect(find()).toBe(onPath)

  const chosen = install('chosen')
  vi.stubEnv('POSTGRES_BIN', chosen)
  expect(find()).toBe(chosen)
})

test('with no server, the error says what to install', () => {
  expect(machine().find).toThrow('Install the package "postgresql"')
})

test('a wrong POSTGRES_BIN is an error, though there is another server', () => {
  const { install, find } = machine()
  install('debian/15/bin')
  const empty = install('empty', [])
  vi.stubEnv('POSTGRES_BIN', empty)
  expect(find).toThrow(`POSTGRES_BIN is "${empty}"`)
})
