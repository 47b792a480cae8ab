import type { ComponentType } from 'preact'
import { useLoad } from '../ui/async.js'
import { Loaded } from '../ui/states.js'

/** A page whose code is fetched when it is first opened. */
export function OnDemand({ load }: { load(): Promise<ComponentType> }) {
  return <Loaded load={useLoad(load, [])}>{(Page) => <Page />}</Loaded>
}
