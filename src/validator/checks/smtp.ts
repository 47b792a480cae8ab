import { randomUUID } from 'node:crypto'
import type { Socket } from 'node:net'
import { Cache, detached } from './cache.js'
import type { Network } from './network.js'
import type { Settings } from './options.js'
import type { EmailChecks } from './results.js'
import type { Mailbox } from './syntax.js'

type Probed = EmailChecks['smtp']

interface Reply {
  readonly code: number
  readonly text: string
}

export const notProbed: Probed = { passed: null, catch_all: null, code: null, skipped: true }
const mostHosts = 2
const mostBytes = 65_536
const hour = 3_600_000

/** Asks a mail host whether it would take a message for an address, and leaves before sending one. */
export class SmtpProbe {
  readonly #catchAlls: Cache<Probed>

  constructor(
    private readonly settings: Settings,
    private readonly sender: NonNullable<Settings['smtp']>,
    private readonly network: Network,
  ) {
    this.#catchAlls = new Cache(settings.cacheSize, settings.clock)
  }

  async probe(mailbox: Mailbox, hosts: readonly string[]): Promise<Probed> {
    const known = this.#catchAlls.peek(mailbox.domain)
    if (known) return known.value
    for (const host of hosts.slice(0, mostHosts)) {
      try {
        const value = await this.network.converse(host, this.sender.port ?? 25, (socket) => this.#talk(socket, mailbox))
        if (value.catch_all)
          this.#catchAlls.set(detached(mailbox.domain), { value, until: this.settings.clock() + hour })
        return value
      } catch {
        this.settings.onLookupFailure?.({ check: 'smtp', host })
      }
    }
    return notProbed
  }

  async #talk(socket: Socket, { local, domain }: Mailbox): Promise<Probed> {
    const { helo, from } = this.sender
    const replies = readReplies(socket)
    const say = async (command?: string): Promise<Reply> => {
      if (command) socket.write(`${command}\r\n`)
      const next = await replies.next()
      if (next.done) throw new Error('The mail host hung up')
      return next.value
    }
    const insist = async (command?: string): Promise<Reply> => {
      const reply = await say(command)
      if (!isAccepted(reply)) throw new Error(`The mail host answered ${reply.code}`)
      return reply
    }

    await insist()
    const greeting = await insist(`EHLO ${helo}`).catch(() => insist(`HELO ${helo}`))
    const isWide = /[^ -~]/.test(local)
    if (isWide && !/\bSMTPUTF8\b/i.test(greeting.text)) throw new Error('The mail host takes only ASCII addresses')
    await insist(`MAIL FROM:<${from}>${isWide ? ' SMTPUTF8' : ''}`)
    const reply = await say(`RCPT TO:<${local}@${domain}>`)
    const decoy = isAccepted(reply) ? await say(`RCPT TO:<${randomUUID()}@${domain}>`).catch(() => {}) : undefined
    await new Promise((sent) => socket.write('QUIT\r\n', sent))
    const passed = existsBy(reply)
    return { passed, catch_all: decoy ? existsBy(decoy) : null, code: reply.code, skipped: passed === null }
  }
}

function isAccepted({ code }: Reply): boolean {
  return code >= 200 && code < 300
}

/** Greylisting, a full mailbox and a refusal of the sender say nothing about the address. */
function existsBy(reply: Reply): boolean | null {
  if (reply.code === 250 || reply.code === 251) return true
  if (![550, 551, 553].includes(reply.code)) return null
  const status = /^\d{3}[ -]#?(5\.\d+\.\d+)/.exec(reply.text)?.[1]
  if (status && /^5\.(1\.(1|3|6|10)|2\.1)$/.test(status)) return false
  if (status && !/^5\.[015]\.0$/.test(status)) return null
  const words = reply.text.replace(/\S+@\S+/g, '')
  return /block|blacklist|spam|policy|relay|reputation|sender|reverse|rdns|denied/i.test(words) ? null : false
}

/** Each whole reply, whose lines but the last have a hyphen after the code. */
export async function* readReplies(stream: AsyncIterable<Buffer>): AsyncGenerator<Reply, void> {
  let unread = ''
  let text = ''
  let size = 0
  for await (const chunk of stream) {
    size += chunk.length
    if (size > mostBytes) throw new Error('The mail host says too much')
    const lines = (unread + chunk.toString('latin1')).split('\n')
    unread = lines.pop() ?? ''
    for (const line of lines) {
      if (!/^\d{3}(?:[ \r-]|$)/.test(line)) throw new Error('The mail host does not speak SMTP')
      text += `${line.trimEnd()}\n`
      if (line[3] === '-') continue
      yield { code: Number(line.slice(0, 3)), text }
      text = ''
    }
  }
}
