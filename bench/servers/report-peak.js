// For `node --import`: prints the process's peak resident memory, in kB, as it ends.
import { existsSync, readFileSync } from 'node:fs'

process.on('exit', () => {
  // On Linux, maxRSS starts at the size of the parent.
  const status = existsSync('/proc/self/status') ? readFileSync('/proc/self/status', 'utf8') : ''
  console.error(/VmHWM:\s*(\d+)/.exec(status)?.[1] ?? process.resourceUsage().maxRSS)
})
