export { InputError, Problem } from '../../values/problem.js'
export { acceptTokens, type TokenMiddleware, type TokenOptions } from './accept-tokens.js'
export { requestToken, type Token, type TokenRequest } from './request-token.js'
