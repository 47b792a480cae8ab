import { type Counts, copyTables, quote, type Table, tablesOf } from '../ledger/copy.js'
import type { Engine, Sql } from '../ledger/engines/engine.js'
import { openPostgres } from '../ledger/engines/postgres.js'
import { openExisting, versionOf } from '../ledger/existing.js'
import { migrate } from '../ledger/migrations.js'
import { InputError, messageOf } from '../values/problem.js'

/** Copies a SQLite ledger or a backup, whole, into a PostgreSQL database that holds none. The file stays as it was. */
export async function moveLedger(file: string, url: string): Promise<Counts> {
  // As its owner, so that no gateway has it now or takes it meanwhile.
  const source = await openExisting(file, 'owner').catch(blame('--from'))
  try {
    const target = await openPostgres(url, 'tool').catch(blame('the target URL'))
    // The source's transaction writes nothing: it keeps tools from writing. Gateways that start on the target wait.
    return await source
      .transaction([], (from) => target.transaction(['migrations'], (to) => copy(from, target, to)))
      .finally(() => target.close())
  } catch (error) {
    if (error instanceof InputError) throw error
    throw new InputError(`The move failed: ${messageOf(error)}. The target has all of the ledger or none of it.`)
  } finally {
    await source.close()
  }
}

async function copy(from: Sql, target: Engine, to: Sql): Promise<Counts> {
  // In this transaction, so that a failure leaves not even the tables.
  await migrate({ ...target, transaction: (_locks, work) => work(to) }, Date.now())
  const [theirs, ours] = [await versionOf(from), await versionOf(to)]
  if (theirs !== ours) {
    const remedy = theirs > ours ? 'Upgrade Scrip' : 'Upgrade a copy of it first, as scrip audit --offline does'
    throw new InputError(`The ledger is at version ${theirs}, and this Scrip at ${ours}. ${remedy}.`)
  }
  const tables = await tablesOf(from)
  const names = tables.map(({ name }) => quote(name)).join(', ')
  // The first look spares a ledger that is in use from being locked.
  await refuseRows(to, tables)
  await to.script(`LOCK TABLE ${names} IN EXCLUSIVE MODE`)
  await refuseRows(to, tables)
  const counts = await copyTables(tables, from, to)
  await to.script(`ANALYZE ${names}`)
  return counts
}

async function refuseRows(to: Sql, tables: readonly Table[]): Promise<void> {
  for (const { name } of tables) {
    if (name === 'scrip_migrations' || (await to.all(`SELECT 1 FROM ${quote(name)} LIMIT 1`)).length === 0) continue
    throw new InputError(`The target already holds a ledger, with rows in ${name}. Name an empty database.`)
  }
}

/** The engines' errors point to the config, where neither end of a move need be. */
function blame(what: string): (error: unknown) => never {
  return (error) => {
    throw error instanceof InputError ? new InputError(error.message.replace('`database` in the config', what)) : error
  }
}
