export interface Room {
  readonly count: number
  readonly bytes: number
}

/** Values in bounded memory. When it is full, those that were written longest ago go. */
export class Shelf<Value> {
  readonly #entries = new Map<string, { value: Value; bytes: number }>()
  readonly #room: Room
  #bytes = 0

  constructor(room: Room) {
    this.#room = room
  }

  get(key: string): Value | undefined {
    return this.#entries.get(key)?.value
  }

  set(key: string, value: Value): void {
    this.delete(key)
    const bytes = key.length + Buffer.byteLength(JSON.stringify(value))
    for (const oldest of this.#entries.keys()) {
      if (this.#entries.size < this.#room.count && this.#bytes + bytes <= this.#room.bytes) break
      this.delete(oldest)
    }
    this.#entries.set(key, { value, bytes })
    this.#bytes += bytes
  }

  delete(key: string): void {
    this.#bytes -= this.#entries.get(key)?.bytes ?? 0
    this.#entries.delete(key)
  }

  *under(prefix: string): Generator<Value> {
    for (const [key, { value }] of this.#entries) if (key.startsWith(prefix)) yield value
  }
}
