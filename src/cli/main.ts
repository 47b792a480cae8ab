#!/usr/bin/env node
import { readFileSync } from 'node:fs'
import { Command } from 'commander'
import { InputError, messageOf, Problem } from '../values/problem.js'
import { register as admin } from './admin.js'
import { register as audit } from './audit.js'
import { register as backup } from './backup.js'
import { register as buy } from './buy.js'
import { register as call } from './call.js'
import { register as channel } from './channel.js'
import { register as condition } from './condition.js'
import { register as deploy } from './deploy.js'
import { register as dev } from './dev.js'
import { register as download } from './download.js'
import { register as init } from './init.js'
import { register as keys } from './keys.js'
import { register as mcp } from './mcp.js'
import { register as migrate } from './migrate.js'
import { register as publish } from './publish.js'
import { register as refund } from './refund.js'
import { register as serve } from './serve.js'
import { register as validator } from './validator.js'
import { register as vault } from './vault.js'
import { register as vouchers } from './vouchers.js'

const { version, description } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'))
const program = new Command('scrip')
  .description(description)
  .version(version)
  .showHelpAfterError('(add --help for usage)')
for (const register of [
  dev,
  init,
  deploy,
  serve,
  call,
  buy,
  vouchers,
  channel,
  mcp,
  publish,
  download,
  keys,
  audit,
  refund,
  backup,
  migrate,
  admin,
  condition,
  validator,
  vault,
])
  register(program)

try {
  await program.parseAsync()
} catch (error) {
  const expected = error instanceof InputError || error instanceof Problem
  const message = expected || !(error instanceof Error) ? messageOf(error) : (error.stack ?? error.message)
  if (process.argv.includes('--json')) {
    const code = error instanceof InputError ? 'bad_input' : 'failed'
    console.log(JSON.stringify({ error: error instanceof Problem ? error : { code, detail: messageOf(error) } }))
  }
  console.error(message)
  process.exitCode = 1
}
