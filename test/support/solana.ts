import { randomBytes, randomUUID } from 'node:crypto'
import {
  AccountRole,
  type Address,
  appendTransactionMessageInstructions,
  type Blockhash,
  compileTransaction,
  compressTransactionMessageUsingAddressLookupTables,
  createKeyPairSignerFromPrivateKeyBytes,
  createTransactionMessage,
  getAddressDecoder,
  getAddressEncoder,
  getBase64EncodedWireTransaction,
  getProgramDerivedAddress,
  type Instruction,
  type KeyPairSigner,
  partiallySignTransaction,
  pipe,
  setTransactionMessageFeePayer,
  setTransactionMessageLifetimeUsingBlockhash,
} from '@solana/kit'
import { x402Client, x402HTTPClient } from '@x402/fetch'
import { ExactSvmScheme } from '@x402/svm/exact/client'
import { devnet, type SolanaNode } from './solana-node.js'
import { paymentHeader } from './x402.js'

const tokenProgram = 'TokenkegQfeZyiNwAJbNbGKPFXCWuBvf9Ss623VQ5DA' as Address
export const token2022 = 'TokenzQdBNbLqP5VEhdkAS6EPFLC1PHnBqCXEpPxuEb' as Address
export const systemProgram = '11111111111111111111111111111111' as Address
export const devnetUsdc = '4zMMC9srt5Ri5X14GAgXhaHii3GnPAEERYPJgZJDncDU' as Address
const computeBudget = 'ComputeBudget111111111111111111111111111111' as Address

const bytesOf = (address: Address) => Uint8Array.from(getAddressEncoder().encode(address))
export const newAddress = () => getAddressDecoder().decode(randomBytes(32))

function u64(value: bigint): Buffer {
  const bytes = Buffer.alloc(8)
  bytes.writeBigUInt64LE(value)
  return bytes
}

/** A signer, and the 64 bytes of its key file. */
export async function newKey(): Promise<{ signer: KeyPairSigner; secret: Buffer }> {
  const seed = randomBytes(32)
  const signer = await createKeyPairSignerFromPrivateKeyBytes(seed)
  return { signer, secret: Buffer.concat([seed, bytesOf(signer.address)]) }
}

/** A token of six decimals, whose accounts are written straight into the chain. */
export class TestMint {
  constructor(
    readonly node: SolanaNode,
    readonly address = newAddress(),
    readonly program = tokenProgram,
  ) {
    this.extend()
  }

  /** Rewrites the mint, with one Token-2022 extension if a type is given. */
  extend(type?: number, value = Buffer.of()): this {
    const data = Buffer.alloc(type ? 170 + value.length : 82)
    data.set([6, 1], 44)
    if (type) data.set([1, type, 0, value.length, 0, ...value], 165)
    this.node.put(this.address, this.program, data)
    return this
  }

  async associated(owner: Address): Promise<Address> {
    const programAddress = 'ATokenGPvbdGVxr1b2hvZbsiqW5xWH25efTNsLJA8knL' as Address
    const seeds = [owner, this.program, this.address].map(bytesOf)
    return (await getProgramDerivedAddress({ programAddress, seeds }))[0]
  }

  /** Sets a token account: by default, the owner's associated one. */
  async fund(
    owner: Address,
    amount: bigint,
    { at, delegate, frozen }: { at?: Address; delegate?: [Address, bigint]; frozen?: boolean } = {},
  ): Promise<Address> {
    const address = at ?? (await this.associated(owner))
    const data = Buffer.alloc(165)
    data.set([...bytesOf(this.address), ...bytesOf(owner), ...u64(amount)])
    data[108] = frozen ? 2 : 1
    if (delegate) {
      data.set([1, 0, 0, 0, ...bytesOf(delegate[0])], 72)
      data.set(u64(delegate[1]), 121)
    }
    this.node.put(address, this.program, data)
    return address
  }

  async wallet(amount: bigint): Promise<{ signer: KeyPairSigner; source: Address }> {
    const { signer } = await newKey()
    return { signer, source: await this.fund(signer.address, amount) }
  }

  balance(account: Address): bigint {
    return this.node.data(account).readBigUInt64LE(64)
  }

  transfer(source: Address, destination: Address, authority: Address, amount = 1000n): Instruction {
    const accounts = [
      { address: source, role: AccountRole.WRITABLE },
      { address: this.address, role: AccountRole.READONLY },
      { address: destination, role: AccountRole.WRITABLE },
      { address: authority, role: AccountRole.READONLY_SIGNER },
    ]
    return { programAddress: this.program, accounts, data: Buffer.from([12, ...u64(amount), 6]) }
  }
}

export function budget(units = 20_000, microlamports = 1n): Instruction[] {
  return [
    { programAddress: computeBudget, data: Buffer.from([2, ...u64(BigInt(units)).subarray(0, 4)]) },
    { programAddress: computeBudget, data: Buffer.from([3, ...u64(microlamports)]) },
  ]
}

export function memo(...signers: Address[]): Instruction {
  return {
    programAddress: 'MemoSq4gqABAXKb96qnH8TysNcWxMyWCqXgDLGmfcHr' as Address,
    accounts: signers.map((address) => ({ address, role: AccountRole.READONLY_SIGNER })),
    data: Buffer.from(randomUUID().slice(0, 13)),
  }
}

export function lookupTable(node: SolanaNode, addresses: Address[]): Record<Address, Address[]> {
  const table = newAddress()
  const header = Buffer.alloc(56).fill(1, 0, 1).fill(0xff, 4, 12)
  const program = 'AddressLookupTab1e1111111111111111111111111' as Address
  node.put(table, program, Buffer.concat([header, ...addresses.map(bytesOf)]))
  return { [table]: addresses }
}

interface Draft {
  readonly feePayer: Address
  readonly signers: readonly KeyPairSigner[]
  readonly instructions: readonly Instruction[]
  readonly blockhash: string
  readonly tables?: Record<Address, Address[]>
  readonly legacy?: boolean
}

/** A transaction of any shape, for what the official client would never send. */
export async function signTransaction({ feePayer, signers, instructions, blockhash, tables, legacy }: Draft) {
  const lifetime = { blockhash: blockhash as Blockhash, lastValidBlockHeight: 0n }
  const message = pipe(
    createTransactionMessage({ version: 0 }),
    (draft) => setTransactionMessageFeePayer(feePayer, draft),
    (draft) => setTransactionMessageLifetimeUsingBlockhash(lifetime, draft),
    (draft) => appendTransactionMessageInstructions(instructions, draft),
  )
  const compiled = legacy
    ? compileTransaction({ ...message, version: 'legacy' } as never)
    : compileTransaction(compressTransactionMessageUsingAddressLookupTables(message, tables ?? {}))
  const keys = signers.map(({ keyPair }) => keyPair)
  return getBase64EncodedWireTransaction(await partiallySignTransaction(keys, compiled))
}

export function solanaHeader(transaction: unknown, asset: string = devnetUsdc) {
  return paymentHeader({
    x402Version: 2,
    accepted: { scheme: 'exact', network: devnet, asset },
    payload: { transaction },
  })
}

/** The official client's settings, with its node on loopback. */
export function officialSolana(signer: KeyPairSigner, rpcUrl: string) {
  return { schemes: [{ network: devnet as typeof devnet, client: new ExactSvmScheme(signer, { rpcUrl }) }] }
}

/** Makes the headers that the official client would send in answer to a 402. */
export function officialSolanaPayer(signer: KeyPairSigner, rpcUrl: string, refusal: Response) {
  const client = x402Client.fromConfig(officialSolana(signer, rpcUrl))
  const http = new x402HTTPClient(client)
  const required = http.getPaymentRequiredResponse((name) => refusal.headers.get(name))
  return async () => http.encodePaymentSignatureHeader(await client.createPaymentPayload(required))
}
