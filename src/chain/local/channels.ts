import type { Operator } from './operator.js'

export async function installChannels(_operator: Operator): Promise<void> {}
