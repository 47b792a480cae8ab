import { createReadStream } from 'node:fs'
import { dirname, resolve } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { type Market, readMarket } from '../config/chains.js'
import { Faults } from '../config/config-error.js'
import { decode, maxFileSize } from '../config/decode.js'
import { Draft } from '../config/draft.js'
import type { Environment } from '../config/environment.js'
import { readConfig } from '../config/read-config.js'
import { fileSchema } from '../config/schema.js'
import type { Tree } from '../config/tree.js'
import { treeOfYaml } from '../config/yaml-tree.js'
import { isPostgres } from '../ledger/engines/engine.js'
import type { Settings } from './tool.js'

const ledgerSchema = fileSchema.pick({ database: true, lease: true, keepAnswers: true })

/** Chains are read together with a payee. Operations take each payment's own from the ledger. */
const anyPayee: Tree = { line: undefined, value: `0x${'1'.repeat(40)}` }

/**
 * Reads only the keys that operations use, and `chains` only when it is first asked for. So a backup needs
 * neither a node's URL nor an upstream's token in its environment.
 */
export async function readSettings(file: string, env: Environment = process.env): Promise<Settings> {
  const bytes = await buffer(createReadStream(file, { end: maxFileSize })).catch(() => undefined)
  const faults = new Faults(file)
  const tree = bytes && treeOfYaml(decode(bytes, faults), faults)
  // The full reader says what is wrong with such a file.
  if (!(tree?.value instanceof Map)) return readConfig(file, env)
  const entries = [...tree.value]
  const draftOf = (part: [string, Tree][]) => new Draft({ line: tree.line, value: new Map(part) }, env, faults)

  // An unknown key is still a fault: it may be a mistyped `database`.
  const own = entries.filter(([key]) => key in ledgerSchema.shape || !Object.hasOwn(fileSchema.shape, key))
  const typed = draftOf(own).read(ledgerSchema, [])
  if (!typed || faults.any) throw faults.toError()

  function readChains(): Market {
    const draft = draftOf([...entries, ['payTo', anyPayee]])
    draft.read(fileSchema.shape.chains, ['chains'])
    const market = readMarket(draft)
    if (faults.any) throw faults.toError()
    return market
  }

  let market: Market | undefined
  return {
    ...typed,
    database: isPostgres(typed.database) ? typed.database : resolve(dirname(file), typed.database),
    get chains() {
      market ??= readChains()
      return market.chains
    },
    get cards() {
      const cards = draftOf(entries).read(fileSchema.shape.cards, ['cards'])
      if (faults.any) throw faults.toError()
      return cards
    },
    get solana() {
      market ??= readChains()
      return market.solana
    },
  }
}
