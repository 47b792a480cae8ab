import { Problem } from '../../src/values/problem.js'
import { Code } from '../ui/copy.js'
import { Notice } from '../ui/states.js'

/** Stands where the error of an attempt would, while its outcome is unknown. */
export function InDoubt({ error }: { error: unknown }) {
  const transaction = error instanceof Problem && error.extra.transaction
  if (typeof transaction !== 'string') {
    return (
      <Notice tone="warn">
        The answer was lost, and you may have been charged. Keep this open and ask again: that cannot charge you twice.
      </Notice>
    )
  }
  return (
    <>
      <Notice tone="warn">
        The transaction was sent, but its receipt could not be read, so it may have gone through. Keep this open and ask
        again: that waits for the receipt, and does not send it twice.
      </Notice>
      <Code title="Transaction" text={transaction} />
    </>
  )
}
