import { DevChannels, DevEip3009Collector, DevPermit2Collector } from '../artifacts.js'
import type { Operator } from './operator.js'

/** Puts stand-ins for x402's channel contract and its two deposit collectors at their canonical addresses. */
export async function installChannels(operator: Operator): Promise<void> {
  await operator.place('0x4020074e9dF2ce1deE5A9C1b5c3f541D02a10003', DevChannels.bytecode)
  await operator.place('0x4020806089470a89826cB9fB1f4059150b550004', DevEip3009Collector.bytecode)
  await operator.place('0x4020425FAf3B746C082C2f942b4E5159887B0005', DevPermit2Collector.bytecode)
}
