import { useEffect, useState } from 'preact/hooks'
import type { EIP1193Provider } from 'viem'

/** A wallet in the browser, as it announces itself under EIP-6963. */
export interface Announced {
  readonly info: { readonly uuid: string; readonly name: string; readonly icon: string }
  readonly provider: EIP1193Provider
}

export function useAnnouncedWallets(): readonly Announced[] {
  const [wallets, setWallets] = useState<readonly Announced[]>([])
  useEffect(() => {
    function hear(event: Event) {
      const { detail } = event as CustomEvent<Announced | undefined>
      if (typeof detail?.info?.name !== 'string' || !detail.provider) return
      setWallets((known) => (known.some(({ info }) => info.uuid === detail.info.uuid) ? known : [...known, detail]))
    }
    addEventListener('eip6963:announceProvider', hear)
    dispatchEvent(new Event('eip6963:requestProvider'))
    return () => removeEventListener('eip6963:announceProvider', hear)
  }, [])
  return wallets
}
