import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

interface Patch {
  /** Under dist. */
  readonly file: string
  readonly find: string
  readonly put: string
}

/** For each safeguard, the change to the built code that removes it. */
const safeguards = {
  /** A retry is a new call. */
  idempotency: { file: 'exchange/charge.js', find: 'Retry.of(exchange, call, buyer)', put: 'undefined' },
  /** The answer leaves while its payment is still on its way. */
  settlement: {
    file: 'exchange/reservation.js',
    find: 'settler.settle(payment));',
    put: '(settler.settle(payment).catch(() => {}), Promise.resolve({ id })));',
  },
  /** No node finishes the payments that a dead one left open. */
  recovery: { file: 'rails/provision.js', find: 'await settler.adoptOrphans();', put: ';' },
} satisfies Record<string, Patch>

export type Safeguard = keyof typeof safeguards

export const safeguardNames = Object.keys(safeguards) as Safeguard[]

const checkout = fileURLToPath(new URL('../..', import.meta.url))

/** Copies the built code into `folder`, less a safeguard if one is named. Returns the path of its `scrip`. */
export function copyBuild(folder: string, without?: Safeguard): string {
  for (const name of ['dist', 'package.json']) cpSync(join(checkout, name), join(folder, name), { recursive: true })
  symlinkSync(join(checkout, 'node_modules'), join(folder, 'node_modules'), 'junction')
  if (without) remove(folder, without)
  return join(folder, 'dist/cli/main.js')
}

export function remove(folder: string, name: Safeguard): void {
  const { file, find, put } = safeguards[name]
  const path = join(folder, 'dist', file)
  const parts = readFileSync(path, 'utf8').split(find)
  if (parts.length !== 2) {
    throw new Error(
      `The patch "${name}" no longer applies: dist/${file} has "${find}" ${parts.length - 1} times, not once. ` +
        'Update test/faults/safeguards.ts.',
    )
  }
  writeFileSync(path, parts.join(put))
}
