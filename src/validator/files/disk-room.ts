import { statfs } from 'node:fs/promises'
import { dirname } from 'node:path'
import { Transform } from 'node:stream'
import { Problem } from '../../index.js'

const MB = 1024 * 1024

/** Passes on what is written to `path` while its disk has `spareBytes` free. The ledger may be on the same disk. */
export function whileDiskHasRoom(path: string, spareBytes = 256 * MB): Transform {
  let unchecked = MB
  return new Transform({
    transform(chunk: Buffer, _encoding, done) {
      unchecked += chunk.length
      if (unchecked < MB) return done(null, chunk)
      unchecked = 0
      statfs(dirname(path)).then(
        // Some network disks do not tell their size.
        ({ blocks, bavail, bsize }) => done(blocks > 0 && bavail * bsize < spareBytes ? diskFull() : null, chunk),
        () => done(null, chunk),
      )
    },
  })
}

function diskFull(): Problem {
  return new Problem(503, 'disk_full', 'The disk has too little room for the file. Retry later.', { retryAfter: 60 })
}
