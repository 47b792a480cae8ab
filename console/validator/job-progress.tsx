import { useState } from 'preact/hooks'
import { request, requestJson } from '../shell/request.js'
import type { Job } from '../shell/session.js'
import { useAction, useLoad } from '../ui/async.js'
import { Button } from '../ui/button.js'
import { Code } from '../ui/copy.js'
import { download } from '../ui/download.js'
import { count, counted } from '../ui/format.js'
import { pause } from '../ui/pause.js'
import { Failure, Notice } from '../ui/states.js'

interface Status {
  readonly status: 'pending' | 'running' | 'done' | 'failed'
  readonly rows_done: number
  readonly row_count: number
  readonly error?: string | null
  readonly refund?: 'due' | 'owed' | 'made' | null
}

const refunds = {
  due: 'Your payment is on its way back.',
  owed: 'The seller owes you a refund.',
  made: 'You have been refunded.',
}

export function JobProgress({ job, onDone }: { job: Job; onDone?(): void }) {
  const [latest, setLatest] = useState<Status>({ status: 'pending', rows_done: 0, row_count: 0 })
  const { status, rows_done: done, row_count: rows, error, refund } = latest
  const following = useLoad(
    async (signal) => {
      for (let wait = 250; ; wait = Math.min(2000, wait * 1.5)) {
        const heard = await requestJson<Status>(job.status_url, { signal })
        setLatest(heard)
        if (heard.status === 'done') return onDone?.()
        if (heard.status === 'failed') return
        await pause(wait, signal)
      }
    },
    [job],
  )
  const save = useAction(async () => download(await (await request(job.result_url)).blob(), job.name))

  if (status === 'failed') return <Notice tone="bad">{`${error} ${refund ? refunds[refund] : ''}`}</Notice>
  return (
    <>
      <div class="row">
        {status === 'done' ? (
          <Button kind="primary" busy={save.busy} onClick={save.run}>
            Download the result
          </Button>
        ) : following.error ? null : (
          <>
            <span class="spinner" />
            {status === 'pending' ? 'Waiting for its turn' : `Checked ${count(done)} of ${counted(rows, 'row')}`}
          </>
        )}
      </div>
      {status === 'running' && <progress aria-hidden="true" max={rows || 1} value={done} />}
      <Failure error={following.error} retry={following.reload} />
      <Failure error={save.error} />
      <Code title="Private link to the result" text={location.origin + job.result_url} />
    </>
  )
}
