import { userInfo } from 'node:os'

/** How the ledger's log names whoever runs a command. */
export function actor(): string {
  try {
    return `cli:${userInfo().username}`
  } catch {
    // A container's user may have no name.
    return `cli:${process.getuid?.()}`
  }
}
