import type { Operator } from './operator.js'

export async function installPermit2(_operator: Operator): Promise<void> {}
