import { useRef, useState } from 'preact/hooks'
import { problemIn, requestJson } from '../shell/request.js'
import { type Job, useSession } from '../shell/session.js'
import { useAction } from '../ui/async.js'
import { Button } from '../ui/button.js'
import { Field, Fields, Form, Select } from '../ui/field.js'
import { count, counted } from '../ui/format.js'
import { Facts, Page, Section } from '../ui/page.js'
import { Failure } from '../ui/states.js'
import { Step } from '../ui/step.js'
import { type Answer, type Demand, PayForm } from '../wallet/pay-form.js'
import { JobProgress } from './job-progress.js'

interface Order {
  readonly url: string
  readonly body: FormData
  readonly source: string
  readonly name: string
  readonly quote: {
    readonly item_count: number
    readonly total_cost: number
    readonly row_count: number
    readonly column: string | null
  }
  /** Absent when no row is billable. */
  readonly demand: Demand | undefined
}

type Links = Pick<Job, 'status_url' | 'result_url'>

const kinds = [
  ['emails', 'Email addresses'],
  ['urls', 'URLs'],
] as const
const formats = [
  ['csv', 'CSV'],
  ['xlsx', 'Excel'],
] as const

export function ValidatorPage() {
  const [file, setFile] = useState<File>()
  const [kind, setKind] = useState('emails')
  const [column, setColumn] = useState('')
  const [format, setFormat] = useState('csv')
  const [order, setOrder] = useState<Order>()
  const [paying, setPaying] = useState(false)
  const [started, setStarted] = useState<{ order: Order; job: Job }>()
  const { jobs, keepJob } = useSession()
  const job = started?.order === order ? started?.job : undefined
  const earlier = jobs.filter((each) => each !== job)
  const edits = useRef(0)

  /** A quote is for the form as it was, so a change ends it, even while it is on its way. */
  function changing<T>(set: (value: T) => void) {
    return (value: T) => {
      edits.current++
      setOrder(undefined)
      set(value)
    }
  }

  function start(order: Order, { status_url, result_url }: Links) {
    const job = { status_url, result_url, source: order.source, name: order.name }
    keepJob(job)
    setStarted({ order, job })
  }

  const ask = useAction(async () => {
    if (!file || paying) return
    const asked = edits.current
    setOrder(undefined)
    const body = new FormData()
    body.set('file', file)
    const path = `/validate/${kind}/file?${new URLSearchParams({ format, async_mode: 'true', ...(column && { column }) })}`
    const quote = await requestJson<Order['quote']>(path, { method: 'POST', body })
    const url = `${location.origin}${path}&confirmed=true`
    const name = `${file.name.replace(/\.\w+$/, '')}-checked.${format}`
    const demand = quote.item_count > 0 ? await demandAt(url, body) : undefined
    if (asked === edits.current) setOrder({ url, body, source: file.name, name, quote, demand })
  })

  return (
    <Page title="Validator" summary="Check the email addresses or URLs in a file. The quote is free.">
      <div class="split">
        <div class="card">
          <Form onSubmit={ask.run}>
            <Fields locked={paying}>
              <label class="drop">
                <strong>{file?.name ?? 'Drop a file here, or choose one'}</strong>
                <small>{file ? counted(file.size, 'byte') : 'CSV, TSV, TXT, XLSX or XLS'}</small>
                <input
                  type="file"
                  required
                  accept=".csv,.tsv,.txt,.xlsx,.xls"
                  onChange={(event) => changing(setFile)(event.currentTarget.files?.[0])}
                />
              </label>
              <Select label="It holds" value={kind} options={kinds} onChange={changing(setKind)} />
              <Field
                label="Column"
                hint="Leave it empty to have it found."
                value={column}
                onChange={changing(setColumn)}
              />
              <Select label="Result as" value={format} options={formats} onChange={changing(setFormat)} />
            </Fields>
            <Failure error={ask.error} />
            <div class="row">
              <Button kind={order ? 'plain' : 'primary'} type="submit" busy={ask.busy} disabled={paying}>
                Get a quote
              </Button>
            </div>
          </Form>
        </div>
        <Purchase key={order} order={order} job={job} onPending={setPaying} onStarted={start} />
      </div>
      {earlier.length > 0 && (
        <Section title="Earlier jobs" summary="This tab keeps them until it is reloaded.">
          {earlier.map((each) => (
            <div key={each.result_url} class="card stack">
              <h3>{each.source}</h3>
              <JobProgress job={each} />
            </div>
          ))}
        </Section>
      )}
    </Page>
  )
}

async function demandAt(url: string, body: FormData): Promise<Demand> {
  const response = await fetch(url, { method: 'POST', body })
  if (response.status !== 402) throw await problemIn(response)
  return response.json()
}

interface PurchaseProps {
  readonly order: Order | undefined
  readonly job: Job | undefined
  onPending(pending: boolean): void
  onStarted(order: Order, links: Links): void
}

function Purchase({ order, job, onPending, onStarted }: PurchaseProps) {
  const [done, setDone] = useState(false)
  const init = { method: 'POST', body: order?.body }
  const runFree = useAction(async (free: Order) => onStarted(free, await requestJson<Links>(free.url, init)))
  async function answered({ response }: Answer) {
    if (!response.ok) throw await problemIn(response)
    if (order) onStarted(order, await response.json())
  }
  return (
    <ol class="steps" aria-live="polite">
      <Step title="Quote" done={!!order} about="Rows that are plainly wrong are checked free.">
        {order && (
          <Facts
            facts={{
              File: order.source,
              Column: order.quote.column || undefined,
              Rows: count(order.quote.row_count),
              'To pay for': count(order.quote.item_count),
              Total: `$${order.quote.total_cost}`,
            }}
          />
        )}
      </Step>
      <Step title="Payment" done={!!job} about="The charge is the quote.">
        {order?.demand && !job && (
          <PayForm demand={order.demand} url={order.url} init={init} onAnswer={answered} onPending={onPending} />
        )}
        {order && !order.demand && !job && (
          <div class="row">
            <Button kind="primary" busy={runFree.busy} onClick={() => runFree.run(order)}>
              Check it free
            </Button>
          </div>
        )}
        <Failure error={runFree.error} />
      </Step>
      <Step title="Result" done={done} about="Your columns, with the verdicts beside them. It is kept for an hour.">
        {job && <JobProgress job={job} onDone={() => setDone(true)} />}
      </Step>
    </ol>
  )
}
