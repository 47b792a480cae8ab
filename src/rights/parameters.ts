import { Problem } from '../values/problem.js'

/** What a right says of one of a request's parameters. */
export interface ParameterRule {
  /** The caller must give it. */
  readonly required?: boolean | undefined
  /** It always has this value, and the caller may give no other. */
  readonly locked?: string | undefined
  /** Its value when the caller gives none. */
  readonly default?: string | undefined
}

export type ParameterRules = Readonly<Record<string, ParameterRule>>

/** Servers stop reading after so many, some at 1,000, which would hide a parameter that was checked. */
const mostParameters = 100

/** Whether some server takes two names for one parameter: in another case, as a list, or with PHP's underscores. */
export function sameParameter(one: string, other: string): boolean {
  const readings = (name: string) => {
    const plain = name.replace(/\0.*/s, '').trim().replace(/[ .]/g, '_').toUpperCase().toLowerCase()
    return [plain.replace(/^[[\]]+/, '').replace(/[[\]].*/s, ''), plain.replaceAll('[', '_')]
  }
  return readings(one).some((reading) => readings(other).includes(reading))
}

/**
 * Holds a query to the rules, and yields it with the locked and default values added, or empty. The caller's own
 * text is not encoded anew. A parameter with a rule is given once at most, and under its own spelling, since servers
 * disagree on which of two counts.
 */
export function applyRules(rules: ParameterRules, query: string): string {
  const text = query.replace(/^\?/, '')
  const read = (pairs: string) => [...new URLSearchParams(`&${pairs}`)]
  // Older servers also split at a semicolon.
  const readings = [read(text), read(text.replaceAll(';', '&'))]
  if (readings.some((pairs) => pairs.length > mostParameters) || text.split('&').length > mostParameters) {
    throw new Problem(400, 'ambiguous_parameter', `Give at most ${mostParameters} parameters.`)
  }
  const added = new URLSearchParams()
  for (const [name, rule] of Object.entries(rules)) {
    const [given = [], other = []] = readings.map((pairs) => pairs.filter(([key]) => sameParameter(key, name)))
    if (
      given.length > 1 ||
      other.length !== given.length ||
      given.some(([key]) => key !== name) ||
      text.includes('#')
    ) {
      throw new Problem(400, 'ambiguous_parameter', `Give the parameter ${name} once at most, spelled just so.`)
    }
    const value = given[0]?.[1]
    if (rule.required && !value) throw new Problem(400, 'parameter_required', `Add the parameter ${name} to the query.`)
    if (rule.locked !== undefined && (value ?? rule.locked) !== rule.locked) {
      const detail = `The parameter ${name} is locked to ${JSON.stringify(rule.locked)}. Give that, or leave it out.`
      throw new Problem(403, 'parameter_locked', detail)
    }
    const fallback = rule.locked ?? rule.default
    if (value === undefined && fallback !== undefined) added.append(name, fallback)
  }
  const whole = [String(added), text].filter(Boolean).join('&')
  return whole && `?${whole}`
}
