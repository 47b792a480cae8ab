/** Structured logging, in pino's shape. Nothing secret is ever passed to it. */
export type Log = Record<'debug' | 'info' | 'warn' | 'error', (fields: object, message: string) => void>
