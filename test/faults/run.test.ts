import { rmSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import { scratchFolder } from '../support/cli.js'
import { engines } from '../support/ledgers.js'
import { planRun } from './plan.js'
import { runFaults } from './run.js'
import { copyBuild, remove, safeguardNames } from './safeguards.js'

/** A run ends itself before this. */
const timeout = 240_000

describe('the fault run', () => {
  test.each(engines)(
    'finds nobody charged twice, no charge lost and no answer unpaid, on %s',
    { timeout },
    async (engine) => {
      const { counts, findings, logs } = await runFaults({ seed: 1, kills: 3, payments: 150, engine })

      expect(findings, `The gateways' logs are in ${logs}`).toEqual([])
      expect(counts).toMatchObject({
        payments: 150,
        kills: 3,
        rpcFaults: 3,
        databaseRestarts: engine === 'sqlite' ? 0 : 1,
      })
      expect(counts.killsOnCalls).toBeGreaterThan(0)
      expect(counts.answered + counts.failedUpstream).toBe(counts.calls)
    },
  )

  test('finds buyers charged twice once the idempotency record is removed', { timeout }, async () => {
    const size = { seed: 1, kills: 1, payments: 60, engine: 'sqlite' } as const
    const { counts, findings, logs } = await runFaults({ ...size, without: 'idempotency' })
    if (logs) rmSync(logs, { recursive: true })

    expect(findings.map(({ offence }) => offence)).toContain('charged twice')
    expect(counts.payments).toBeGreaterThan(60)
  })

  test('can remove each safeguard from the built code, and says so when a patch no longer applies', () => {
    const folder = scratchFolder()
    copyBuild(folder)
    for (const name of safeguardNames) {
      remove(folder, name)
      expect(() => remove(folder, name)).toThrow(`The patch "${name}" no longer applies`)
    }
  })

  test('has one plan for each seed, with a kill in every stretch of the load', () => {
    const size = { seed: 7, kills: 20, payments: 1000, engine: 'postgres' } as const
    const plan = planRun(size)
    expect(planRun(size)).toEqual(plan)
    expect(planRun({ ...size, seed: 8 })).not.toEqual(plan)

    const stretches = plan.map((step) => ('route' in step ? '.' : step.is === 'kill' ? 'K' : '')).join('')
    const calls = stretches.split('K').map(({ length }) => length)
    expect(calls).toHaveLength(21)
    expect(Math.max(...calls)).toBeLessThanOrEqual(Math.ceil(stretches.length / 10))
  })
})
