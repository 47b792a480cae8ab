import { type PermissionRequest, permissionOf } from './permission.js'
import type { Seller, SettlePermissionsResult } from './permissions.js'

/** What this node last heard of one token at one seller's MCP server. */
interface Heard {
  /** Verifies of the HTTP URL that no settle has followed. */
  readonly verifies: number
  /** The last settle of a tool, resource or prompt. */
  readonly last?: { readonly amount: bigint | undefined; readonly result: Promise<SettlePermissionsResult> }
}

const mostTokens = 10_000
const overHttp = /^https?:.*\/mcp\/?$/i

/**
 * Nevermined's MCP server settles for an `mcp://` URL with no `agentRequestId`. When that gets no answer, it settles
 * again for its HTTP URL, and the first may have been charged.
 */
export class McpRepeats {
  readonly #heard = new Map<string, Heard>()

  verified(seller: Seller, request: PermissionRequest): void {
    const { url, token } = permissionOf(request)
    if (overHttp.test(url)) this.#note(seller.name + token, (heard) => ({ ...heard, verifies: heard.verifies + 1 }))
  }

  async settle(seller: Seller, request: PermissionRequest, settle: () => Promise<SettlePermissionsResult>) {
    const { url, token, amount, network } = permissionOf(request)
    const name = seller.name + token
    if (url.startsWith('mcp://')) {
      const result = settle()
      this.#note(name, () => ({ verifies: 0, last: { amount, result } }))
      return result
    }
    if (request.agentRequestId !== undefined || !overHttp.test(url)) return settle()
    const { verifies = 0, last } = this.#heard.get(name) ?? {}
    if (verifies > 0) {
      this.#note(name, (heard) => ({ ...heard, verifies: verifies - 1 }))
      return settle()
    }
    if (last && last.amount === amount) return last.result
    const errorMessage =
      'This may repeat a settle that was charged, so it was not. Send the agentRequestId from verify.'
    return { success: false, errorReason: 'settle_repeated', errorMessage, transaction: '', network }
  }

  #note(name: string, change: (heard: Heard) => Heard): void {
    const heard = change(this.#heard.get(name) ?? { verifies: 0 })
    this.#heard.delete(name)
    const [oldest] = this.#heard.set(name, heard).keys()
    if (oldest && this.#heard.size > mostTokens) this.#heard.delete(oldest)
  }
}
