import { createRequire } from 'node:module'
import type conditions from '../../src/conditions/index.js'

const require = createRequire(import.meta.url)

/** five-bells-condition, the reference implementation. It ships no types, and ours describe what the two share. */
export const fiveBells: typeof conditions = require('five-bells-condition')
