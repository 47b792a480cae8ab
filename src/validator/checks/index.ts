export { type Checker, checkerOptionsFromEnv, classifyEmail, classifyUrl, createChecker, itemType } from './checker.js'
export type { CheckerOptions } from './options.js'
export type { Classified, DomainResult, EmailResult, UrlResult } from './results.js'
