import { useState } from 'preact/hooks'
import { problemIn, requestJson } from '../shell/request.js'
import { useAction } from '../ui/async.js'
import { Button } from '../ui/button.js'
import { Field, Form, Select } from '../ui/field.js'
import { count, counted } from '../ui/format.js'
import { Facts, Page } from '../ui/page.js'
import { Failure } from '../ui/states.js'
import { Step } from '../ui/step.js'
import { type Demand, PayForm } from '../wallet/pay-form.js'
import { type Job, JobProgress } from './job-progress.js'

interface Order {
  readonly url: string
  readonly body: FormData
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

  const ask = useAction(async () => {
    if (!file) return
    setOrder(undefined)
    const body = new FormData()
    body.set('file', file)
    const path = `/validate/${kind}/file?${new URLSearchParams({ format, async_mode: 'true', ...(column && { column }) })}`
    const quote = await requestJson<Order['quote']>(path, { method: 'POST', body })
    const url = `${location.origin}${path}&confirmed=true`
    const name = `${file.name.replace(/\.\w+$/, '')}-checked.${format}`
    setOrder({ url, body, name, quote, demand: quote.item_count > 0 ? await demandAt(url, body) : undefined })
  })

  return (
    <Page title="Validator" summary="Check the email addresses or URLs in a file. The quote is free.">
      <div class="split">
        <div class="card">
          <Form onSubmit={ask.run}>
            <label class="drop">
              <strong>{file?.name ?? 'Drop a file here, or choose one'}</strong>
              <small>{file ? counted(file.size, 'byte') : 'CSV, TSV, TXT, XLSX or XLS'}</small>
              <input
                type="file"
                required
                accept=".csv,.tsv,.txt,.xlsx,.xls"
                onChange={(event) => setFile(event.currentTarget.files?.[0])}
              />
            </label>
            <Select label="It holds" value={kind} options={kinds} onChange={setKind} />
            <Field label="Column" hint="Leave it empty to have it found." value={column} onChange={setColumn} />
            <Select label="Result as" value={format} options={formats} onChange={setFormat} />
            <Failure error={ask.error} />
            <div class="row">
              <Button kind={order ? 'plain' : 'primary'} type="submit" busy={ask.busy}>
                Get a quote
              </Button>
            </div>
          </Form>
        </div>
        <Purchase key={order} order={order} />
      </div>
    </Page>
  )
}

async function demandAt(url: string, body: FormData): Promise<Demand> {
  const response = await fetch(url, { method: 'POST', body })
  if (response.status !== 402) throw await problemIn(response)
  return response.json()
}

function Purchase({ order }: { order: Order | undefined }) {
  const [job, setJob] = useState<Job>()
  const [done, setDone] = useState(false)
  const init = { method: 'POST', body: order?.body }
  const runFree = useAction(async (url: string) => setJob(await requestJson<Job>(url, init)))
  async function started(response: Response) {
    if (!response.ok) throw await problemIn(response)
    setJob(await response.json())
  }
  return (
    <ol class="steps" aria-live="polite">
      <Step title="Quote" done={!!order} about="Rows that are plainly wrong are checked free.">
        {order && (
          <Facts
            facts={{
              Column: order.quote.column || undefined,
              Rows: count(order.quote.row_count),
              'To pay for': count(order.quote.item_count),
              Total: `$${order.quote.total_cost}`,
            }}
          />
        )}
      </Step>
      <Step title="Payment" done={!!job} about="The charge is the quote.">
        {order?.demand && !job && <PayForm demand={order.demand} url={order.url} init={init} onAnswer={started} />}
        {order && !order.demand && !job && (
          <div class="row">
            <Button kind="primary" busy={runFree.busy} onClick={() => runFree.run(order.url)}>
              Check it free
            </Button>
          </div>
        )}
        <Failure error={runFree.error} />
      </Step>
      <Step title="Result" done={done} about="Your columns, with the verdicts beside them. It is kept for an hour.">
        {order && job && <JobProgress job={job} name={order.name} onDone={() => setDone(true)} />}
      </Step>
    </ol>
  )
}
