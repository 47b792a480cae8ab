import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { createWriteStream, mkdtempSync, openAsBlob, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { text } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'
import { promisify } from 'node:util'
import { generatePrivateKey, privateKeyToAddress } from 'viem/accounts'
import { type OutputFormat, openTable, writeTable } from '../src/validator/files/index.js'
import { localNetwork } from '../src/values/network.js'
import { startTestChain } from '../test/support/chain.js'
import { addresses, startInternet } from '../test/support/internet.js'
import { measuredScrip, pathOf, peakOf } from './processes.js'
import { atLeast, atMost, type Row, type Setting, whole } from './report.js'

const batchRows = 2000

/**
 * The built `scrip validator serve`, from an upload's first byte to its result's last, with the admin key. Each run
 * has a new process, and so an empty cache. MX, address and blocklist lookups go to a DNS server in this process;
 * RDAP and WHOIS are off.
 */
export async function validator({ folder, scale }: Setting): Promise<Row[]> {
  const [chain, internet] = await Promise.all([startTestChain(), startInternet()])
  const sized = (count: number) => Math.ceil(count * scale)
  const [domains, rows, fewer, looped] = [sized(10_000), sized(1_000_000), sized(100_000), sized(20_000)]
  const domainOf = (index: number) => `workshop-${index % domains}.com`
  const emailOf = (index: number) => `person.${index}@${domainOf(index)}`
  for (let index = 0; index < domains; index++) {
    const host = `mail.${domainOf(index)}`
    internet.zone.set(domainOf(index), { mx: [host] }).set(host, { a: [addresses.mail] })
  }
  const key = generatePrivateKey()
  const env = {
    ...{ ...process.env, ...internet.env, VALIDATOR_RDAP_BOOTSTRAP_URL: 'off', VALIDATOR_WHOIS_SERVER: 'off' },
    ...{ SCRIP_SIGNER_KEY: await chain.gasKey(), SCRIP_SECRET: generatePrivateKey(), SCRIP_LOG_LEVEL: 'silent' },
    DEEP_VALIDATOR_API_KEY: key,
  }

  async function measure(work: (url: string, cwd: string) => Promise<unknown>) {
    const cwd = mkdtempSync(join(folder, 'validator-'))
    const chains = { [localNetwork]: { rpcUrl: chain.url } }
    writeFileSync(join(cwd, 'scrip.yaml'), JSON.stringify({ listen: 0, payTo: privateKeyToAddress(key), chains }))
    const line = [...measuredScrip, 'validator', 'serve', '--json']
    const child = spawn(process.execPath, line, { cwd, env })
    const errors = text(child.stderr)
    let seconds: number
    try {
      const [ready] = await Promise.race([once(createInterface(child.stdout), 'line'), errors.then(() => [])])
      if (!ready) throw new Error(`The validator did not start: ${await errors}`)
      const started = performance.now()
      await work(JSON.parse(ready).url, cwd)
      seconds = (performance.now() - started) / 1000
    } finally {
      child.kill()
    }
    return { seconds, peak: peakOf(await errors), cwd }
  }

  async function check(format: OutputFormat, count: number) {
    function* batches() {
      for (let first = 0; first < count; first += batchRows) {
        const row = (_: unknown, at: number) => ({ cells: [`Person ${first + at}`, emailOf(first + at)], added: [] })
        yield Array.from({ length: Math.min(batchRows, count - first) }, row)
      }
    }
    const file = join(folder, `contacts-${count}.${format}`)
    await writeTable(file, { format, columns: ['name', 'email'], added: [] }, batches())
    const body = new FormData()
    body.set('file', await openAsBlob(file), `contacts.${format}`)
    const run = await measure(async (url, cwd) => {
      const request = { method: 'POST', body, headers: { 'x-api-key': key } }
      const answer = await fetch(`${url}/validate/emails/file?confirmed=true&format=${format}`, request)
      if (!answer.ok || !answer.body) throw new Error(await answer.text())
      await pipeline(answer.body, createWriteStream(join(cwd, 'result')))
    })
    const valid = await countValid(join(run.cwd, 'result'))
    if (valid !== count) throw new Error(`The result has ${valid} valid rows for ${count}.`)
    return run
  }

  async function classify(): Promise<number[]> {
    const items = Array.from({ length: 10_000 }, (_, index) => `person.${index}@workshop-${index}.com`)
    const request = { method: 'POST', body: JSON.stringify({ items }), headers: { 'content-type': 'application/json' } }
    const times: number[] = []
    await measure(async (url) => {
      for (let round = 0; round < 5; round++) {
        const started = performance.now()
        const { total } = JSON.parse(await (await fetch(`${url}/batch/classify/emails`, request)).text())
        if (total !== items.length) throw new Error('The items were not classified.')
        times.push(performance.now() - started)
      }
    })
    return times
  }

  async function plainLoop(): Promise<number> {
    const file = join(folder, 'addresses.txt')
    writeFileSync(file, Array.from({ length: looped }, (_, index) => emailOf(index)).join('\n'))
    const line = ['--import=tsx', pathOf('servers/plain-validator.ts'), internet.dnsServer, file]
    return Number((await promisify(execFile)(process.execPath, line)).stdout)
  }

  try {
    const small = await check('csv', fewer)
    // The loop runs on both sides of the file, so that a slow spell of the machine falls on both.
    const [before, csv, after] = [await plainLoop(), await check('csv', rows), await plainLoop()]
    const [loop, xlsx, times] = [(before + after) / 2, await check('xlsx', rows), await classify()]
    const size = `${whole(rows)} rows over ${whole(domains)} domains`
    const took = ({ seconds }: { seconds: number }) => `${seconds.toFixed(1)} s`
    return [
      { measure: 'Time to validate a CSV', figures: size, ...within(csv.seconds, 60, 's') },
      { measure: 'Peak memory to validate a CSV', figures: size, ...within(csv.peak, 400, 'MB') },
      { measure: 'Peak memory, XLSX to XLSX', figures: `${size}, in ${took(xlsx)}`, ...within(xlsx.peak, 600, 'MB') },
      {
        measure: 'Time to validate ten times the rows',
        figures: `${took(small)} for ${whole(fewer)}; ${took(csv)} for ${whole(rows)}`,
        ...atMost(csv.seconds / small.seconds, 10),
      },
      {
        measure: 'Classifying 10,000 addresses at as many domains, over HTTP: the median',
        figures: `${times.map(whole).join(', ')} ms, from a new process`,
        ...within(times.toSorted((one, other) => one - other)[2] ?? Number.NaN, 200, 'ms'),
      },
      {
        measure: 'Rows a second, against a plain loop over deep-email-validator',
        figures: `${whole(rows / csv.seconds)} against ${whole(looped / loop)}, timed twice on ${whole(looped)} rows`,
        ...atLeast(rows / csv.seconds / (looped / loop), 20),
      },
    ]
  } finally {
    await Promise.all([chain.stop(), internet.stop()])
  }
}

async function countValid(result: string): Promise<number> {
  let valid = 0
  for await (const batch of (await openTable(result, { kind: 'email', column: '_valid' })).batches()) {
    for (const { value } of batch) if (/^true$/i.test(value)) valid++
  }
  return valid
}

function within(value: number, most: number, unit: string): Pick<Row, 'result' | 'target'> {
  const result = `${unit === 's' ? value.toFixed(1) : whole(value)} ${unit}`
  return { result, target: { text: `${most} ${unit} or less`, met: value <= most } }
}
