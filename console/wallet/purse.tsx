import { type ComponentChildren, createContext } from 'preact'
import { useContext, useEffect, useState } from 'preact/hooks'
import { ConnectDialog, type Connection } from './connect-dialog.js'
import type { Wallet } from './wallet.js'

export interface HeldKey {
  readonly voucher: string
  readonly offer: string
  readonly key: string
  /** For a voucher that was bought by card. Its secret is the only way to replace a key. */
  readonly checkout?: { readonly id: string; readonly secret: string } | undefined
}

/** What the buyer can pay with. Like the admin token, it is only ever in this tab's memory. */
export interface Purse {
  readonly wallet: Wallet | undefined
  /** One for each voucher. */
  readonly keys: readonly HeldKey[]
  /** The wallet, after asking for one if there is none. Nothing, if the buyer declines. */
  connect(): Promise<Wallet | undefined>
  /** Forgets the keys too. */
  disconnect(): void
  keep(key: HeldKey): void
  forget(voucher: string): void
}

const Context = createContext<Purse | undefined>(undefined)

export function PurseProvider({ children }: { children: ComponentChildren }) {
  const [connection, setConnection] = useState<Connection>()
  const [keys, setKeys] = useState<readonly HeldKey[]>([])
  const [asking, setAsking] = useState<{ answer(wallet: Wallet | undefined): void }>()
  const wallet = connection?.wallet

  useEffect(() => {
    const changed = ([first]: readonly string[]) =>
      first?.toLowerCase() === wallet?.address.toLowerCase() || setConnection(undefined)
    connection?.provider?.on?.('accountsChanged', changed)
    return () => connection?.provider?.removeListener?.('accountsChanged', changed)
  }, [connection])

  const purse: Purse = {
    wallet,
    keys,
    connect: async () => wallet ?? new Promise((answer) => setAsking({ answer })),
    disconnect() {
      setConnection(undefined)
      setKeys([])
    },
    keep: (held) =>
      setKeys((all) => [
        { ...all.find(({ voucher }) => voucher === held.voucher), ...held },
        ...all.filter(({ voucher }) => voucher !== held.voucher),
      ]),
    forget: (id) => setKeys((all) => all.filter(({ voucher }) => voucher !== id)),
  }

  function finish(made?: Connection) {
    setConnection(made)
    setAsking(undefined)
    asking?.answer(made?.wallet)
  }

  return (
    <Context.Provider value={purse}>
      {children}
      {asking && <ConnectDialog onDone={finish} />}
    </Context.Provider>
  )
}

export function usePurse(): Purse {
  const purse = useContext(Context)
  if (!purse) throw new TypeError('The purse is used outside its provider.')
  return purse
}
