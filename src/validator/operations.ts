import { z } from 'zod'
import { type Checker, classifyEmail, classifyUrl, isObviouslyInvalid, itemType } from './checks/index.js'
import { inParallel } from './in-parallel.js'

/** What one billable item costs. */
export const itemPrice = { price: '$0.0005', credits: 1 } as const

/** Two minutes less than the five for which a payment is usually good. */
export const longestWait = 180_000

/** One thing that the validator does, as a JSON route and as an MCP tool. */
export interface Operation<Input = Record<string, unknown>> {
  readonly path: string
  readonly tool: string
  readonly description: string
  readonly schema: z.ZodType<Input>
  readonly perMinute: number
  /** How many items are billed. Absent when the operation is free. */
  billable?(input: Input): number
  run(checker: Checker, input: Input, signal: AbortSignal): Promise<object> | object
}

export type Kind = 'email' | 'url'

const classifiers = { email: classifyEmail, url: classifyUrl }
const mostAtOnce = 20
const limits = { single: 600, bulk: 10, classify: 60 }

const item = z.string().max(8192)
const list = (most: number) => z.array(item).min(1).max(most)
const confirmed = z.boolean().default(false).describe('False gives a free quote. True runs the checks, and is charged')
const paid = { confirmed, skip_obvious: z.boolean().default(true).describe('Obviously invalid items are free') }
const following = { ...paid, follow_redirects: z.boolean().default(true) }

export function isBillable(kind: Kind | 'unknown', value: string, skipObvious: boolean): boolean {
  return kind !== 'unknown' && !(skipObvious && isObviouslyInvalid(kind, value))
}

export function operations(): Operation[] {
  return [
    define({
      path: '/validate/email',
      tool: 'validate_email',
      description: 'Checks that an email address can take mail: syntax, MX, blocklists, disposable domains, age, typos',
      schema: z.object({ email: z.string().max(254), ...paid }),
      perMinute: limits.single,
      billable: (input) => Number(isBillable('email', input.email, input.skip_obvious)),
      run: (checker, { email }) => checker.email(email),
    }),
    define({
      path: '/validate/url',
      tool: 'validate_url',
      description: 'Checks that a URL answers, where it redirects to, and how risky it looks',
      schema: z.object({ url: item, ...following }),
      perMinute: limits.single,
      billable: (input) => Number(isBillable('url', input.url, input.skip_obvious)),
      run: (checker, input) => checker.url(input.url, { followRedirects: input.follow_redirects }),
    }),
    define({
      path: '/validate/domain',
      tool: 'validate_domain',
      description: "Checks a domain's mail servers, age, registrar and TLS certificate",
      schema: z.object({ domain: z.string().min(1).max(253), confirmed }),
      perMinute: limits.single,
      billable: () => 1,
      run: (checker, { domain }) => checker.domain(domain),
    }),
    define({
      path: '/validate/emails/bulk',
      tool: 'validate_emails_bulk',
      description: 'Checks up to 500 email addresses. The cost is for each billable one',
      schema: z.object({ emails: list(500), ...paid }),
      perMinute: limits.bulk,
      billable: (input) => count(input.emails, (each) => isBillable('email', each, input.skip_obvious)),
      run: timed(async (checker, { emails }, signal) => {
        const results = await inParallel(emails, mostAtOnce, signal, (email) => checker.email(email))
        const valid = count(results, (result) => result.is_valid)
        return { results, total: results.length, valid, invalid: results.length - valid }
      }),
    }),
    define({
      path: '/validate/urls/bulk',
      tool: 'validate_urls_bulk',
      description: 'Checks up to 500 URLs. The cost is for each billable one',
      schema: z.object({ urls: list(500), ...following }),
      perMinute: limits.bulk,
      billable: (input) => count(input.urls, (each) => isBillable('url', each, input.skip_obvious)),
      run: timed(async (checker, { urls, follow_redirects: followRedirects }, signal) => {
        const results = await inParallel(urls, mostAtOnce, signal, (url) => checker.url(url, { followRedirects }))
        const alive = count(results, (result) => result.is_alive)
        return { results, total: results.length, alive, dead: results.length - alive }
      }),
    }),
    define({
      path: '/validate/mixed/bulk',
      tool: 'validate_mixed_bulk',
      description: 'Checks up to 500 email addresses and URLs in one list. The cost is for each billable item',
      schema: z.object({ items: list(500), ...following }),
      perMinute: limits.bulk,
      billable: (input) => count(input.items, (each) => isBillable(itemType(each), each, input.skip_obvious)),
      run: timed(async (checker, { items, follow_redirects: followRedirects }, signal) => {
        const results = await inParallel(items, mostAtOnce, signal, async (item) => {
          const type = itemType(item)
          return {
            item,
            type,
            email_result: type === 'email' ? await checker.email(item) : null,
            url_result: type === 'url' ? await checker.url(item, { followRedirects }) : null,
            error: type === 'unknown' ? 'cannot_determine_type' : null,
          }
        })
        const [emails, urls, unknown] = ['email', 'url', 'unknown'].map((type) =>
          count(results, (result) => result.type === type),
        )
        return { results, total: results.length, emails, urls, unknown }
      }),
    }),
    classifying('email'),
    classifying('url'),
  ]
}

function classifying(kind: Kind): Operation {
  return define({
    path: `/batch/classify/${kind}s`,
    tool: `classify_${kind}s`,
    description: `Sorts up to 10,000 ${kind}s into obviously_invalid, needs_check and looks_good, with no lookups`,
    schema: z.object({ items: list(10_000) }),
    perMinute: limits.classify,
    run: timed((_checker, { items }) => {
      const results = items.map((each) => classifiers[kind](each))
      const counts = { obviously_invalid: 0, needs_check: 0, looks_good: 0 }
      for (const { classification } of results) counts[classification]++
      return { results, total: results.length, ...counts }
    }),
  })
}

function define<Input extends Record<string, unknown>>(operation: Operation<Input>): Operation {
  return operation
}

function timed<Input>(run: Operation<Input>['run']): Operation<Input>['run'] {
  return async (...given) => {
    const start = performance.now()
    return { ...(await run(...given)), processing_time_ms: Math.round(performance.now() - start) }
  }
}

function count<Item>(items: readonly Item[], matches: (item: Item) => boolean): number {
  return items.filter(matches).length
}
