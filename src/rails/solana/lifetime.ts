/** A blockhash is good for this many blocks, which come about this many milliseconds apart. */
const blocks = 150
const blockTime = 400
const settleMargin = 5000

/** No more than this is asked for, or an honest client's blockhash would be too old on arrival. */
export const longestWork = 30_000

/** About how long a blockhash that `age` blocks have followed is still good, in milliseconds. */
export function timeLeft(age: number): number {
  return (blocks - age) * blockTime
}

export function outlasts(age: number, workTime: number): boolean {
  return timeLeft(age) >= Math.min(workTime, longestWork) + settleMargin
}
