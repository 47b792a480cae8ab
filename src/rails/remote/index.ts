import { loadCurve } from '../../chain/curve.js'
import type { RemoteChainConfig } from '../../config/config.js'
import { InputError } from '../../values/problem.js'
import { Follower } from '../follower.js'
import { following, type Provision, type RailParts } from '../provision.js'
import { FacilitatorClient, FacilitatorUnavailable } from './client.js'
import { method, RemotePursuit } from './pursuit.js'
import { remoteScheme } from './scheme.js'

const probeEvery = 10_000

/** The networks on which someone else's facilitator verifies and settles. */
export async function openRemote(parts: RailParts): Promise<Provision> {
  const { config, ledger, now } = parts
  if (config.remoteChains.length === 0) return {}
  const curve = await loadCurve()
  const links = config.remoteChains.map((chain) => {
    const { network, settleTimeout: timeout } = chain
    const client = new FacilitatorClient(chain.facilitator, now)
    const settler = new Follower({
      ...{ network, method, timeout, ledger },
      pursue: (payment, sent, signal) => new RemotePursuit({ ...parts, client }, payment).run(sent, signal),
    })
    return { chain, client, settler, curve, ledger, now }
  })
  const hangUp = () => Promise.all(links.map(({ client }) => client.close()))
  try {
    for (const { chain, client } of links) await checkSupport(chain, client)
    const followed = await following(links.map(({ settler }) => settler))
    return {
      ...followed,
      schemes: links.flatMap((link) => link.chain.assets.map((asset) => remoteScheme(link, asset))),
      probes: Object.fromEntries(links.map(({ chain, client }) => [chain.network, probeOf(client)])),
      close: () => Promise.all([followed.close?.(), hangUp()]),
    }
  } catch (error) {
    await hangUp()
    throw error
  }
}

async function checkSupport({ network, facilitator }: RemoteChainConfig, client: FacilitatorClient): Promise<void> {
  const fault = (text: string) =>
    new InputError(`${network}: the facilitator at ${new URL(facilitator.url).host} ${text}`)
  const { kinds } = await client.supported().catch((error) => {
    if (!(error instanceof FacilitatorUnavailable)) throw error
    throw fault(`failed (${error.reason}). Check its url, and its headers or key.`)
  })
  const networks = [network, 'eip155:*']
  if (kinds.some((kind) => kind.x402Version === 2 && kind.scheme === 'exact' && networks.includes(kind.network))) return
  throw fault("does not settle x402 v2's exact scheme on this network. Choose another, or write rpcUrl.")
}

/** Anyone may ask for our health, which must not use up the facilitator's patience. */
function probeOf(client: FacilitatorClient): () => Promise<unknown> {
  let last: { at: number; answer: Promise<unknown> } | undefined
  return () => {
    if (!last || performance.now() - last.at > probeEvery) last = { at: performance.now(), answer: client.supported() }
    return last.answer
  }
}
