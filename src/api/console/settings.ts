/** What a page is told by the server that sent it. */
export interface Settings {
  /** Only under `scrip dev`. Its key is one of the local chain's, which are public. */
  readonly testWallet?: TestWallet | undefined
  /** On a payment page, the refusal that a program would have got. */
  readonly refusal?: unknown
}

export interface TestWallet {
  readonly key: `0x${string}`
  readonly rpcUrl: string
}
