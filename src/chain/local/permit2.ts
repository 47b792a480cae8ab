import { DevExactProxy, DevUptoProxy, Permit2 } from '../artifacts.js'
import type { Operator } from './operator.js'

/** Puts Uniswap's Permit2, and stand-ins for x402's two proxies, at the addresses that they have on every network. */
export async function installPermit2(operator: Operator): Promise<void> {
  await Promise.all([
    operator.place('0x000000000022D473030F116dDEE9F6B43aC78BA3', Permit2.bytecode),
    operator.place('0x402085c248EeA27D92E8b30b2C58ed07f9E20001', DevExactProxy.bytecode),
    operator.place('0x4020A4f3b7b90ccA423B9fabCc0CE57C6C240002', DevUptoProxy.bytecode),
  ])
}
