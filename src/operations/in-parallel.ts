/** Maps `items` in order, `most` at a time. After an error none is begun, and it is thrown once the rest have ended. */
export async function inParallel<Item, Result>(
  most: number,
  items: readonly Item[],
  work: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = []
  const errors: unknown[] = []
  const queue = items.entries()
  async function worker(): Promise<void> {
    for (const [index, item] of queue) {
      if (errors.length > 0) return
      results[index] = await work(item)
    }
  }
  await Promise.all(Array.from({ length: most }, () => worker().catch((error) => errors.push(error))))
  if (errors.length > 0) throw errors[0]
  return results
}
