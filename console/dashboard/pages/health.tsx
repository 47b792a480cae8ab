import { useState } from 'preact/hooks'
import type { Answer } from '../../../src/api/management/specs.js'
import { Badge } from '../../ui/badge.js'
import { count } from '../../ui/format.js'
import { Facts, Page, Section } from '../../ui/page.js'
import { Empty, Notice } from '../../ui/states.js'
import { Table } from '../../ui/table.js'
import { networkName } from '../../wallet/prices.js'
import { ActionDialog, Opener } from '../action.js'
import type { Admin } from '../admin.js'
import { amountOf } from '../amounts.js'
import { Id, State, When, Whole } from '../cells.js'
import { Check } from '../checks.js'
import { Live, useRoute } from '../live.js'
import { PaymentTable } from '../payment-table.js'
import { twin } from '../twin.js'

type Status = Answer<'status'>

export function Health() {
  const start = <Opener text="Run an audit">{(close) => <NewAudit onClose={close} />}</Opener>
  return (
    <Page title="Health">
      <Live load={useRoute('GET status')}>
        {({ signers, pending, audit }) => (
          <>
            <Section title="Signer gas" summary="The signer pays for each settlement. Send it the network's own coin.">
              {signers.map((signer) => (
                <Signer key={signer.network} {...signer} />
              ))}
              {signers.length === 0 && <Empty title="No signer">This exchange sends no transactions itself.</Empty>}
            </Section>
            <Section
              title="Pending settlements"
              summary={pending.count > pending.payments.length && `The oldest of ${count(pending.count)}.`}
            >
              <PaymentTable
                label="Pending settlements"
                rows={pending.payments}
                empty={<Empty title="Nothing is pending">No payment is waiting for the chain.</Empty>}
              />
            </Section>
            <Section title="Last audit" actions={audit?.state !== 'running' && start}>
              {audit ? (
                <Audit {...audit} />
              ) : (
                <Empty title="No audit yet">An audit checks the books against themselves and against the chain.</Empty>
              )}
            </Section>
          </>
        )}
      </Live>
    </Page>
  )
}

function Signer({ network, address, balance, problem }: Status['signers'][number]) {
  // Wei are cut to a millionth of the coin, so the figure is never more than there is.
  const gas = balance && { amount: `${BigInt(balance) / 10n ** 12n}`, unit: network, decimals: 6, symbol: '' }
  return (
    <div class="card stack">
      <div class="row">
        <h3>{networkName(network)}</h3>
        {problem ? <Badge tone="bad">Cannot settle</Badge> : <State state="ready" />}
      </div>
      {problem && <Notice tone="bad">{problem}</Notice>}
      <Facts
        facts={{
          Balance: gas ? <strong title={`${balance} wei`}>{amountOf(gas)}</strong> : 'The node does not answer',
          Address: <Whole what={`the signer's address on ${network}`} text={address} />,
        }}
      />
    </div>
  )
}

function Audit(audit: NonNullable<Status['audit']>) {
  const checked = audit.state === 'balanced' || audit.state === 'unbalanced'
  return (
    <>
      {audit.error && <Notice tone="bad">{audit.error}</Notice>}
      <Facts
        facts={{
          Result: <State state={audit.state} />,
          Started: <When at={audit.startedAt} />,
          By: audit.by,
          'Journal entries': checked && count(audit.entries),
          'Checked on chain': checked && (audit.offline ? 'None: the books alone' : count(audit.checkedOnChain)),
          Discrepancies: checked && count(audit.discrepancyCount),
        }}
      />
      <Table
        label="Discrepancies"
        rows={audit.discrepancies}
        rowKey={(row) => `${row.code} ${row.id}`}
        columns={[
          { title: 'Code', cell: (row) => <code class="nowrap">{row.code}</code> },
          { title: 'Subject', cell: (row) => <Id id={row.id} /> },
          { title: 'Detail', cell: (row) => row.detail },
        ]}
      />
    </>
  )
}

function NewAudit({ onClose }: { onClose(): void }) {
  const [offline, setOffline] = useState(false)
  const run = (admin: Admin) => admin.json('POST audits', { body: { offline } }).then(() => 'The audit has started.')
  return (
    <ActionDialog
      title="Run an audit"
      confirm="Start"
      twin={twin('startAudit', [], { offline })}
      run={run}
      onClose={onClose}
    >
      <p>It changes nothing, and calls go on meanwhile.</p>
      <Check label="Check the books alone, and leave out the chain" checked={offline} onChange={setOffline} />
    </ActionDialog>
  )
}
