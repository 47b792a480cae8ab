import pg from 'pg'
import { expect, inject, onTestFinished, test } from 'vitest'
import { createDatabase, startPostgres } from './postgres.js'

async function query(url: string, sql: string): Promise<unknown[]> {
  const client = new pg.Client(url)
  await client.connect()
  try {
    return (await client.query(sql)).rows
  } finally {
    await client.end()
  }
}

test('the shared server gives each caller an empty database of its own', async () => {
  const adminUrl = inject('postgresUrl')
  const [first, second] = await Promise.all([createDatabase(adminUrl), createDatabase(adminUrl)])
  await query(first, 'CREATE TABLE notes (text text)')
  await expect(query(second, 'SELECT * FROM notes')).rejects.toThrow('does not exist')
})

test('the server listens on loopback and syncs to disk', async () => {
  const sql = "SELECT current_setting('fsync') AS fsync, current_setting('listen_addresses') AS host"
  expect(await query(inject('postgresUrl'), sql)).toEqual([{ fsync: 'on', host: '127.0.0.1' }])
})

test('a restart is a crash that keeps what was committed, and a stop closes the port', async () => {
  const postgres = await startPostgres()
  onTestFinished(postgres.stop)
  const url = await postgres.createDatabase()
  await query(url, 'CREATE TABLE kept AS SELECT 1 AS n')
  // Only recovery from a crash empties an unlogged table.
  await query(url, 'CREATE UNLOGGED TABLE lost AS SELECT 1 AS n')

  await postgres.restart()
  expect(await query(url, 'SELECT n FROM kept')).toEqual([{ n: 1 }])
  expect(await query(url, 'SELECT n FROM lost')).toEqual([])

  await postgres.stop()
  await expect(query(url, 'SELECT 1')).rejects.toThrow('ECONNREFUSED')
})
