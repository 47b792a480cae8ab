import { useState } from 'preact/hooks'
import { request, requestJson } from '../shell/request.js'
import { useAction, useLoad } from '../ui/async.js'
import { Button } from '../ui/button.js'
import { Code } from '../ui/copy.js'
import { download } from '../ui/download.js'
import { pause } from '../ui/pause.js'
import { Failure, Notice } from '../ui/states.js'

export interface Job {
  readonly status_url: string
  readonly result_url: string
}

interface Status {
  readonly status: 'pending' | 'running' | 'done' | 'failed'
  readonly error?: string | null
  readonly refund?: 'due' | 'owed' | 'made' | null
}

const refunds = {
  due: 'Your payment is on its way back.',
  owed: 'The seller owes you a refund.',
  made: 'You have been refunded.',
}

export function JobProgress({ job, name, onDone }: { job: Job; name: string; onDone(): void }) {
  const [{ status, error, refund }, setStatus] = useState<Status>({ status: 'pending' })
  const following = useLoad(
    async (signal) => {
      for (let wait = 250; ; wait = Math.min(2000, wait * 1.5)) {
        const latest = await requestJson<Status>(job.status_url, { signal })
        setStatus(latest)
        if (latest.status === 'done') return onDone()
        if (latest.status === 'failed') return
        await pause(wait, signal)
      }
    },
    [job],
  )
  const save = useAction(async () => download(await (await request(job.result_url)).blob(), name))

  if (status === 'failed') return <Notice tone="bad">{`${error} ${refund ? refunds[refund] : ''}`}</Notice>
  return (
    <>
      <div class="row">
        {status === 'done' ? (
          <Button kind="primary" busy={save.busy} onClick={save.run}>
            Download the result
          </Button>
        ) : (
          <>
            <span class="spinner" />
            {status === 'pending' ? 'Waiting for its turn' : 'Checking the rows'}
          </>
        )}
      </div>
      <Failure error={following.error} retry={following.reload} />
      <Failure error={save.error} />
      <Code title="Private link to the result" text={location.origin + job.result_url} />
    </>
  )
}
