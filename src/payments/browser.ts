import { Client } from './client.js'
import { apiKeyOf, type BrowserOptions, exchangeOf, type PaymentOptions } from './options.js'
import { browserSession, keySession } from './session.js'

export * from './names.js'

/** `Payments` for a page. It has all but the parts that run a seller's server. */
export class Payments extends Client {
  static getInstance(options: PaymentOptions): Payments {
    return new Payments(options, keySession(apiKeyOf(options)))
  }

  static getBrowserInstance(options: BrowserOptions): Payments {
    return new Payments(options, browserSession(exchangeOf(options), options.returnUrl, options.nvmApiKey))
  }
}
