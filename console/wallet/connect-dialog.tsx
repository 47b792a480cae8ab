import type { EIP1193Provider } from 'viem'
import type { TestWallet } from '../../src/api/console/settings.js'
import { useSession } from '../shell/session.js'
import { useAction } from '../ui/async.js'
import { Button } from '../ui/button.js'
import { Dialog } from '../ui/dialog.js'
import { Empty, Failure } from '../ui/states.js'
import { type Announced, useAnnouncedWallets } from './announced.js'
import type { Wallet } from './wallet.js'

export interface Connection {
  readonly wallet: Wallet
  readonly provider?: EIP1193Provider
}

export function ConnectDialog({ onDone }: { onDone(connection?: Connection): void }) {
  const { testWallet } = useSession().settings
  const announced = useAnnouncedWallets()
  const open = useAction(async (choice: Announced | TestWallet) => {
    const { openBrowserWallet, openTestWallet } = await import('./wallet.js')
    if ('key' in choice) return onDone({ wallet: openTestWallet(choice) })
    onDone({ wallet: await openBrowserWallet(choice.info.name, choice.provider), provider: choice.provider })
  })
  return (
    <Dialog title="Connect a wallet" onClose={() => onDone()}>
      <p class="muted">Connecting shares your address, and moves no money. Payments need USDC, and no gas.</p>
      {announced.map((choice) => (
        <Button key={choice.info.uuid} busy={open.busy} onClick={() => open.run(choice)}>
          {/^data:image\//.test(choice.info.icon) && <img src={choice.info.icon} alt="" width="20" height="20" />}
          {choice.info.name}
        </Button>
      ))}
      {testWallet && (
        <>
          <Button kind="primary" busy={open.busy} onClick={() => open.run(testWallet)}>
            Use the test wallet
          </Button>
          <small>The test wallet is a funded account on the local chain. Its money is not real.</small>
        </>
      )}
      {announced.length === 0 && !testWallet && (
        <Empty title="This browser has no wallet">
          Install a wallet extension, or open this page in a wallet's app.
        </Empty>
      )}
      <Failure error={open.error} />
    </Dialog>
  )
}
