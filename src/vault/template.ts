import { z } from 'zod'
import { InputError, messageOf } from '../values/problem.js'
import { decodeText } from '../values/text.js'
import { readAddress, readSeconds } from './input.js'
import { shareTemplate } from './share-setup.js'

export const mostTemplateBytes = 64 * 1024
const text = (what: string) => z.string({ error: `write ${what}, in double quotes` }).trim()
const address = text('an address')
const span = z.union([z.string(), z.number()], { error: 'write seconds, or a duration such as "1d"' })

const asset = z.preprocess(
  (value) => (typeof value === 'string' ? { address: value } : value),
  z.strictObject({ address, feed: address.optional(), maxAge: span.optional() }),
)

const schema = z.strictObject({
  name: text("the vault's name")
    .min(1, "write the vault's name")
    .max(64, 'write at most 64 characters')
    .regex(/^[^\p{Cc}\uFFFD]*$/u, 'it has a control character, or is not in UTF-8: type it again, and save as UTF-8'),
  baseAsset: address.optional(),
  assets: z.array(asset).max(15, 'list at most 15').optional(),
  payees: z.array(address).max(200, 'list at most 200, and allow the others afterwards').optional(),
  timelock: span.optional(),
  shares: shareTemplate.optional(),
})

/** A vault as it starts. Without `payees` anyone may be paid, and with an empty list nobody. */
export interface VaultTemplate extends Omit<z.input<typeof schema>, 'assets'> {
  readonly assets?: readonly (string | AssetTemplate)[] | undefined
}

export interface AssetTemplate {
  readonly address: string
  /** A Chainlink feed of the asset's price in the base asset. */
  readonly feed?: string | undefined
  /** The age at which that price is stale. The default is 25 hours, since many feeds report once a day. */
  readonly maxAge?: string | number | undefined
}

export function checkTemplate(template: unknown) {
  const parsed = schema.safeParse(template)
  if (!parsed.success) throw new InputError(parsed.error.issues.map(describe).join('\n'))
  const { name, baseAsset, assets = [], payees, timelock = 0, shares } = parsed.data
  return {
    name,
    baseAsset: baseAsset === undefined ? undefined : readAddress('baseAsset', baseAsset),
    assets: assets.map((each, index) => checkAsset(each, `assets[${index}].`)),
    payees: payees?.map((payee, index) => readAddress(`payees[${index}]`, payee)),
    timelock: readSeconds('timelock', timelock),
    shares,
  }
}

export function checkAsset({ address, feed, maxAge }: AssetTemplate, place = '') {
  if (feed === undefined && maxAge !== undefined) throw new InputError(`${place}maxAge is a feed's: give the feed too`)
  return {
    address: readAddress(`${place}address`, address),
    feed: feed === undefined ? undefined : readAddress(`${place}feed`, feed),
    maxAge: feed === undefined ? 0 : readSeconds(`${place}maxAge`, maxAge ?? '25h'),
  }
}

/** Reads a template's file, in UTF-8 or UTF-16. Comments and trailing commas are allowed, as editors leave them. */
export function parseTemplate(bytes: Uint8Array): object {
  if (bytes.length > mostTemplateBytes)
    throw new InputError(`it is larger than ${mostTemplateBytes} bytes, so it is no template`)
  const blank = (all: string, string?: string) => string ?? all.replace(/[^\n]/g, ' ')
  const json = decodeText(bytes)
    .replace(/("(?:[^"\\\n]|\\.)*"?)|\/\/.*|\/\*[\s\S]*?(?:\*\/|$)|\u00a0/g, blank)
    .replace(/("(?:[^"\\\n]|\\.)*"?)|,(?=\s*[}\]])/g, blank)
  const value = parse(json)
  if (typeof value !== 'object' || value === null || Array.isArray(value)) {
    throw new InputError('write one JSON object, such as { "name": "ops" }')
  }
  rejectRepeats(json)
  return value
}

function parse(json: string): unknown {
  try {
    return JSON.parse(json)
  } catch (error) {
    if (json.trim() === '') throw new InputError('it is empty: write one JSON object, such as { "name": "ops" }')
    if (json.includes('\uFFFD')) throw new InputError('it is not in UTF-8: save it as UTF-8')
    if (json.includes('```')) throw new InputError('it has a Markdown fence: remove the lines that start with ```')
    // The parser's own message quotes the file, which may be a key given by mistake.
    const position = /at position (\d+)/.exec(messageOf(error))?.[1]
    const place = position === undefined ? '' : ` at line ${json.slice(0, Number(position)).split('\n').length}`
    throw new InputError(
      `it is not JSON${place}: put text in straight double quotes, and check the numbers, commas and brackets`,
    )
  }
}

/** `JSON.parse` keeps the last of two, so a second `timelock` would undo the first in silence. */
function rejectRepeats(json: string): void {
  const objects: Set<string>[] = []
  for (const [token, string, colon] of json.matchAll(/("(?:[^"\\]|\\.)*")(\s*:)?|[{}]/g)) {
    if (token === '{') objects.push(new Set())
    if (token === '}') objects.pop()
    if (string === undefined || colon === undefined) continue
    if (objects.at(-1)?.has(JSON.parse(string))) throw new InputError(`${string} is given twice: keep one`)
    objects.at(-1)?.add(JSON.parse(string))
  }
}

function describe(issue: z.core.$ZodIssue): string {
  const place = z.core.toDotPath(issue.path)
  if (issue.code !== 'unrecognized_keys') return `${place || 'template'}: ${issue.message}`
  const remedy = place ? 'check the spelling' : `the keys are ${Object.keys(schema.shape).join(', ')}`
  return `${place || 'the template'} has no key ${issue.keys.map((key) => JSON.stringify(key)).join(' or ')}: ${remedy}`
}
