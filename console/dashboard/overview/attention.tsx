import { counted } from '../../ui/format.js'
import { Notice } from '../../ui/states.js'
import { networkName } from '../../wallet/prices.js'
import { pageAt } from '../cells.js'
import { useRoute } from '../live.js'

/** What needs the operator. It loads by itself, so that a slow node cannot hold up the figures. */
export function Attention() {
  const { signers = [], audit, owed } = useRoute('GET status').value ?? {}
  const health = <a href={pageAt(['health'])}>See health</a>
  return (
    <div class="stack attention">
      {signers
        .filter(({ problem }) => problem)
        .map(({ network, problem }) => (
          <Notice key={network} tone="bad">
            <span>
              Payments on {networkName(network)} cannot settle. {problem}
            </span>
            {health}
          </Notice>
        ))}
      {audit?.state === 'unbalanced' && (
        <Notice tone="bad">
          <span>The last audit found {counted(audit.discrepancyCount, 'fault')} in the books.</span>
          {health}
        </Notice>
      )}
      {owed ? (
        <Notice tone="warn">
          <span>You owe buyers for {counted(owed, 'charge')} with no known delivery.</span>
          <a href={pageAt(['refunds'])}>See what is owed</a>
        </Notice>
      ) : null}
    </div>
  )
}
