import { useState } from 'preact/hooks'
import { Button } from '../ui/button.js'
import { Code } from '../ui/copy.js'
import { Dialog } from '../ui/dialog.js'
import { short } from '../ui/format.js'
import { usePurse } from './purse.js'

export function WalletButton() {
  const { wallet, connect, disconnect } = usePurse()
  const [open, setOpen] = useState(false)
  function leave() {
    setOpen(false)
    disconnect()
  }
  return (
    <>
      <Button onClick={wallet ? () => setOpen(true) : connect}>
        {wallet ? <span class="connected">{short(wallet.address)}</span> : 'Connect wallet'}
      </Button>
      {wallet && open && (
        <Dialog title={wallet.name} onClose={() => setOpen(false)}>
          <Code title="Address" text={wallet.address} />
          <p class="muted">Disconnecting also makes this tab forget its voucher keys. They keep working.</p>
          <div class="row end">
            <Button onClick={leave}>Disconnect</Button>
          </div>
        </Dialog>
      )}
    </>
  )
}
