export { type PayingOptions, payingTransport } from './paying-transport.js'
