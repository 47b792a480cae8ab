import type { Command } from 'commander'
import type { z } from 'zod'
import type * as schemas from '../api/market/schemas.js'
import { InputError, messageOf, Problem } from '../values/problem.js'
import { print } from './output.js'

interface Options {
  readonly url: string
  readonly json?: boolean
  readonly account?: string
}

interface Terms extends Options {
  readonly role: string
  readonly label?: string
  readonly expires?: string
}

type Key = z.output<typeof schemas.keyView>

export function register(program: Command): void {
  const keys = program
    .command('keys')
    .description("manage an exchange's API keys, with SCRIP_ADMIN_TOKEN or else SCRIP_API_KEY")
  const command = (name: string, description: string) =>
    keys
      .command(name)
      .description(description)
      .option('--url <url>', 'the exchange', 'http://127.0.0.1:4020')
      .option('--json', 'print the result as JSON')

  command('create', 'make an API key, and show it once')
    .requiredOption('--role <role>', 'builder, buyer or operator')
    .option('--account <address>', 'whose key it is; by default, payTo')
    .option('--label <text>', 'a note to know it by')
    .option('--expires <time>', 'when it ends, such as 2030-01-01T00:00:00Z')
    .action(async (options: Terms) => {
      const { role, label, expires: expiresAt } = options
      const body = { role, label, expiresAt, account: await accountIn(options) }
      const made = await ask<z.output<typeof schemas.newKeyView>>(options, 'POST', '', body)
      print(options, made, `${lineOf(made)}\n${made.key}\nKeep it now: the exchange cannot show it again.`)
    })

  command('list', 'list API keys')
    .option('--account <address>', "only this account's")
    .action(async (options: Options) => {
      const account = await accountIn(options)
      const all: Key[] = []
      for (let after: string | null = ''; after !== null; ) {
        const query = new URLSearchParams({ ...(account && { account }), ...(after && { after }) })
        const page: z.output<typeof schemas.keyPage> = await ask(options, 'GET', `?${query}`)
        all.push(...page.keys)
        after = page.next
      }
      print(options, { keys: all }, all.map(lineOf).join('\n') || 'There are no API keys.')
    })

  command('revoke', 'revoke an API key, and the access tokens that it issued')
    .argument('<id>', "the key's id")
    .action(async (id: string, options: Options) => {
      const key = await ask<Key>(options, 'DELETE', `/${encodeURIComponent(id)}`)
      print(options, key, lineOf(key))
    })
}

async function accountIn({ account }: Options): Promise<string | undefined> {
  if (account === undefined) return undefined
  const { parseAddress } = await import('../values/address.js')
  try {
    return parseAddress(account)
  } catch (error) {
    throw new InputError(`--account: ${messageOf(error)}`)
  }
}

async function ask<Answer>({ url }: Options, method: string, rest: string, body?: object): Promise<Answer> {
  const token = process.env.SCRIP_ADMIN_TOKEN?.trim() || process.env.SCRIP_API_KEY?.trim()
  if (!token || !/^[!-~]+$/.test(token)) throw new InputError("Set SCRIP_ADMIN_TOKEN to the exchange's admin token.")
  if (!/^https?:/i.test(url) || !URL.canParse(url))
    throw new InputError('--url: write one such as http://127.0.0.1:4020')
  const target = new URL(`/scrip/v1/keys${rest}`, url)
  const response = await fetch(target, {
    ...{ method, redirect: 'manual', signal: AbortSignal.timeout(30_000), body: body ? JSON.stringify(body) : null },
    headers: { authorization: `Bearer ${token}`, 'content-type': 'application/json' },
  }).catch((error) => {
    throw new InputError(`${target.origin} did not answer (${messageOf(error.cause ?? error)}). Check --url.`)
  })
  const json = (await response.json().catch(() => undefined)) as { code?: string; detail?: string } | undefined
  if (json && response.ok) return json as Answer
  if (json?.code && json.detail) throw new Problem(response.status, json.code, json.detail)
  throw new InputError(`${target.origin} answered ${response.status}, and not as an exchange does. Check --url.`)
}

function lineOf({ id, role, account, label, expiresAt, revokedAt }: Key): string {
  const state = revokedAt ? `revoked ${revokedAt}` : expiresAt && `until ${expiresAt}`
  return [id, role.padEnd(8), account, state, label].filter(Boolean).join('  ')
}
