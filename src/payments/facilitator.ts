import { permissionRequest } from '../api/nevermined/permission.js'
import {
  Permissions,
  type SettlePermissionsResult,
  type VerifyPermissionsResult,
} from '../api/nevermined/permissions.js'
import type { Outlet } from '../transports/outlet/outlet.js'
import { localNetwork } from '../values/network.js'
import { typed } from './error.js'
import { checked } from './link.js'

/** What a seller asks for: credits of one of these plans. */
export interface X402PaymentRequired {
  readonly x402Version: number
  readonly resource: { readonly url: string; readonly description?: string | undefined }
  readonly accepts: readonly {
    readonly scheme: string
    readonly network: string
    readonly planId: string
    readonly extra?: { version?: string; agentId?: string | undefined; httpVerb?: string | undefined } | undefined
  }[]
  readonly extensions: Readonly<Record<string, unknown>>
}

export interface VerifyPermissionsParams {
  readonly paymentRequired: X402PaymentRequired
  readonly x402AccessToken: string
  /** Credits. The default is what the plan says that a call costs. */
  readonly maxAmount?: bigint | undefined
}

export interface SettlePermissionsParams extends VerifyPermissionsParams {
  /** From `verifyPermissions`. With it, a settle can be repeated and charges once. */
  readonly agentRequestId?: string | undefined
}

export function buildPaymentRequired(
  planId: string,
  options: Partial<Record<'endpoint' | 'agentId' | 'httpVerb' | 'network' | 'description', string | undefined>> = {},
): X402PaymentRequired {
  const { endpoint = '', agentId, httpVerb, network = localNetwork, description } = options
  const accepts = [{ scheme: 'nvm:erc4337', network, planId, extra: { version: '1', agentId, httpVerb } }]
  return { x402Version: 2, resource: { url: endpoint, description }, accepts, extensions: {} }
}

/** Charges an access token from a seller's own code. A buyer's fault is a result, and any other is thrown. */
export class Facilitator {
  readonly #permissions = new Permissions()
  readonly #seller

  constructor(outlet: Outlet) {
    this.#seller = { name: '', outlet }
  }

  /** Holds the credits until they are settled or released, or the agent's timeout has passed. */
  verifyPermissions(params: VerifyPermissionsParams): Promise<VerifyPermissionsResult> {
    return typed(() => this.#permissions.verify(this.#seller, checked(permissionRequest, params)))
  }

  /** Charges `maxAmount`, or else what was held. Send the answer only after `success`. */
  settlePermissions(params: SettlePermissionsParams): Promise<SettlePermissionsResult> {
    return typed(() => this.#permissions.settle(this.#seller, checked(permissionRequest, params)))
  }

  /** Gives back what a verify held, for work that failed. False when it holds nothing. */
  releasePermissions({ agentRequestId }: { readonly agentRequestId?: string | undefined }): Promise<boolean> {
    return this.#permissions.release(agentRequestId ?? '')
  }
}
