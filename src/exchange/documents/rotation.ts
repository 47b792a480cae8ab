import { Sender } from '../../chain/sender.js'
import { Signer } from '../../chain/signer.js'
import type { Hex } from '../../values/address.js'
import { messageOf } from '../../values/problem.js'
import { didOf } from '../../values/sealed-file.js'
import type { Exchange } from '../exchange.js'
import { Keyring } from './keyring.js'
import type { Market } from './market.js'

/** What `SCRIP_SECRET` and `SCRIP_SIGNER_KEY` were before they were changed. */
export interface Previous {
  readonly secret?: string | undefined
  readonly signerKey?: Hex | undefined
}

type Parts = Pick<Exchange, 'ledger' | 'now' | 'log'>

/** Moves documents' keys from the previous secret to this one. A key that neither opens is left as it is. */
export async function rewrapKeys({ ledger, log }: Parts, keyring: Keyring, previous: Previous): Promise<void> {
  const earlier = previous.secret ? new Keyring(previous.secret) : undefined
  const moved = await Promise.all(
    (await ledger.documents.wrappedOtherwise(keyring.mark)).map((document) => {
      const key = earlier?.unwrap(document)
      return key ? ledger.documents.set(document.id, 'wrapped_key', keyring.wrap(document.id, key)) : false
    }),
  )
  const locked = moved.filter((done) => !done).length
  if (locked < moved.length) log.info({ documents: moved.length - locked }, 'document keys moved to the new secret')
  if (locked === 0) return
  const remedy = 'Restart with the earlier secret in SCRIP_PREVIOUS_SECRET.'
  log.error({ documents: locked, remedy }, 'documents are off sale: their keys are under another SCRIP_SECRET')
}

/** Has the previous signer hand its documents to this one, which cannot grant access to them until then. */
export async function takeOverDocuments(parts: Parts, market: Market, previous: Previous, signal: AbortSignal) {
  const { ledger, log } = parts
  const { chain, signer: ours } = market.station
  const signer = previous.signerKey && new Signer(previous.signerKey, chain.config, chain.rpc, chain.curve)
  const earlier = signer && { signer, sender: new Sender({ ...chain.config, ...parts, rpc: chain.rpc, signer }) }
  signal.addEventListener('abort', () => void earlier?.sender.close())
  for (const { id } of await ledger.documents.ownedByOthers(chain.config.network, ours.address)) {
    try {
      const owner = await market.ownerOf(id)
      if (owner === earlier?.signer.address) await market.takeOver(id, earlier)
      if (await market.provides(id)) await ledger.documents.set(id, 'owner', ours.address)
      else if (BigInt(owner) !== 0n) throw new Error(`Restart with the key of ${owner} in SCRIP_PREVIOUS_SIGNER_KEY.`)
    } catch (error) {
      if (signal.aborted) return
      log.error({ did: didOf(id), reason: messageOf(error) }, 'a document is off sale: another signer owns it')
    }
  }
}
