import type { Use } from '../rights/condition.js'
import { Problem } from '../values/problem.js'
import type { Row, Sql } from './engines/engine.js'
import type { Desk, Hold } from './hold.js'

export const forever = 8.64e15

/** Refuses a hold whose proofs were used before, or are held by another call. */
export async function useDesk(sql: Sql, holds: readonly Hold[]): Promise<Desk | undefined> {
  const ids = holds.flatMap(({ uses = [] }) => uses.map(({ id }) => id))
  if (ids.length === 0) return undefined
  const taken = new Set(
    (await sql.all<{ id: string }>('SELECT id FROM claims WHERE id IN ?', [ids])).map(({ id }) => id),
  )
  const rows: Row[] = []
  return {
    refuse({ uses }) {
      const use = uses?.find(({ id }) => taken.has(id))
      return use && usedUp(use)
    },
    take({ uses = [] }) {
      for (const { id, until = forever } of uses) {
        taken.add(id)
        rows.push([id, until])
      }
    },
    save: () => sql.each('INSERT INTO claims (id, expires_at) VALUES ?', rows),
  }
}

export async function returnUses(sql: Sql, ids: readonly string[]): Promise<void> {
  if (ids.length > 0) await sql.run('DELETE FROM claims WHERE id IN ?', [ids])
}

export function usedUp({ id }: Use): Problem {
  return id.startsWith('challenge/')
    ? new Problem(401, 'proof_used', 'The challenge has been used. Sign the fresh one.')
    : new Problem(409, 'already_used', `The proof ${id} is good for one call, and has been used.`)
}
