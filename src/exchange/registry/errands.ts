import { decodeFunctionResult, encodeFunctionData } from 'viem/utils'
import { InstrumentRegistry } from '../../chain/artifacts.js'
import type { Sql } from '../../ledger/engines/engine.js'
import type { Payloads, Tokens } from '../../ledger/tokens.js'
import type { Address, Hex } from '../../values/address.js'
import { decodeOffer } from './offers.js'

/** One kind of thing to tell the registry. Only the chain's state says that it is done, never a receipt. */
export interface Errand<Payload> {
  /** How many share a transaction. */
  readonly most: number
  /** A read whose answer shows whether it is done. */
  question(payload: Payload): Hex
  isDone(payload: Payload, answer: Hex): boolean
  call(payloads: readonly [Payload, ...Payload[]]): Hex
  note?(sql: Sql, subject: string, payload: Payload): Promise<void>
}

export type Errands = { readonly [Kind in keyof Payloads]: Errand<Payloads[Kind]> }

const { abi } = InstrumentRegistry

export function actsFor(issuer: Address, account: Address): Hex {
  return encodeFunctionData({ abi, functionName: 'actsFor', args: [issuer, account] })
}

export function isTrue(answer: Hex): boolean {
  return BigInt(answer) === 1n
}

function readToken({ tokenId }: { tokenId: string }): Hex {
  return encodeFunctionData({ abi, functionName: 'instrumentOf', args: [BigInt(tokenId)] })
}

function instrumentIn(data: Hex) {
  return decodeFunctionResult({ abi, functionName: 'instrumentOf', data })
}

/** In the order in which they are worked. */
export function errandsOf(issuer: Address, tokens: Tokens): Errands {
  // A token that a reorganisation took away would revert every batch that named it.
  const exists = (answer: Hex) => instrumentIn(answer).issuer === issuer
  return {
    offer: {
      most: 1,
      question: ({ id }) => encodeFunctionData({ abi, functionName: 'isOpen', args: [id] }),
      isDone: ({ open }, answer) => isTrue(answer) === open,
      call: ([{ id, encoded, open }]) =>
        open
          ? encodeFunctionData({ abi, functionName: 'publish', args: [decodeOffer(encoded)] })
          : encodeFunctionData({ abi, functionName: 'withdraw', args: [id] }),
      note: async (sql, id, { open }) => (open ? undefined : tokens.withdrawn(sql, id)),
    },
    operator: {
      most: 1,
      question: ({ operator }) => actsFor(issuer, operator),
      isDone: (_, answer) => isTrue(answer),
      call: ([{ operator }]) =>
        encodeFunctionData({ abi, functionName: 'setOperator', args: [issuer, operator, true] }),
    },
    revoke: {
      most: 100,
      question: readToken,
      isDone: (_, answer) => !exists(answer) || instrumentIn(answer).revokedAt > 0n,
      call: (all) =>
        encodeFunctionData({ abi, functionName: 'revoke', args: [issuer, all.map(({ tokenId }) => BigInt(tokenId))] }),
      note: (sql, voucher) => tokens.note(sql, voucher, 'revoked', 1),
    },
    mint: {
      most: 40,
      question: readToken,
      isDone: (_, answer) => exists(answer),
      call(all) {
        const grants = all.map(({ issuedAt, expiresAt, credits, ...same }) => ({
          ...same,
          issuedAt: BigInt(issuedAt),
          expiresAt: BigInt(expiresAt),
          credits: BigInt(credits),
        }))
        return encodeFunctionData({ abi, functionName: 'issue', args: [issuer, grants] })
      },
      note: (sql, voucher) => tokens.note(sql, voucher, 'minted', 1),
    },
    checkpoint: {
      most: 100,
      question: readToken,
      isDone: ({ used }, answer) => !exists(answer) || instrumentIn(answer).used === BigInt(used),
      call(all) {
        const usages = all.map(({ tokenId, used }) => ({ tokenId: BigInt(tokenId), used: BigInt(used) }))
        return encodeFunctionData({ abi, functionName: 'checkpoint', args: [issuer, usages] })
      },
      note: (sql, voucher, { used }) => tokens.note(sql, voucher, 'used', Number(used)),
    },
  }
}
