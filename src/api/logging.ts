import pino from 'pino'
import type { Log } from '../values/log.js'
import { InputError } from '../values/problem.js'

const levels = ['debug', 'info', 'warn', 'error', 'silent']

/** JSON lines on standard error, at the level of `SCRIP_LOG_LEVEL`. */
export function createLog(env: Readonly<Record<string, string | undefined>>, fallback = 'info'): Log {
  const level = env.SCRIP_LOG_LEVEL?.trim().toLowerCase() || fallback
  if (!levels.includes(level)) throw new InputError(`SCRIP_LOG_LEVEL "${level}": write one of ${levels.join(', ')}.`)
  const formatters = { level: (label: string) => ({ level: label }) }
  // A reader that stops reading loses lines, and never holds up a call.
  const destination = pino.destination({ fd: 2, sync: false, maxLength: 8 * 2 ** 20 })
  return pino({ level, base: null, formatters, timestamp: pino.stdTimeFunctions.isoTime }, destination)
}
