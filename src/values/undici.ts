import './own-fetch.js'

export { Agent, errors, Pool, request } from 'undici'
