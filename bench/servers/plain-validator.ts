// Prints the seconds that a plain loop over deep-email-validator takes for a file of addresses.
import dns from 'node:dns'
import { readFileSync } from 'node:fs'
import { validate } from 'deep-email-validator'

const [server, file] = process.argv.slice(2)
if (!server || !file) throw new Error('Give a DNS server and a file.')
dns.setServers([server])
const emails = readFileSync(file, 'utf8').split('\n')
const started = performance.now()
let valid = 0
for (const email of emails) if ((await validate({ email, validateSMTP: false })).valid) valid++
if (valid !== emails.length) throw new Error(`Only ${valid} of ${emails.length} addresses were valid.`)
console.log((performance.now() - started) / 1000)
