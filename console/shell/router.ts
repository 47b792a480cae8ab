import { useEffect, useState } from 'preact/hooks'

/** Pages live after the `#`, so that no page's name can take a route's. `#/vouchers/ID?a=b` has two segments. */
export interface Place {
  readonly segments: readonly string[]
  readonly query: URLSearchParams
}

export function usePlace(): Place {
  const [hash, setHash] = useState(location.hash)
  useEffect(() => {
    const follow = () => setHash(location.hash)
    follow()
    addEventListener('hashchange', follow)
    return () => removeEventListener('hashchange', follow)
  }, [])
  const [, path = '', query = ''] = /^#?([^?]*)\??(.*)$/s.exec(hash) ?? []
  return { segments: path.split('/').filter(Boolean).map(decoded), query: new URLSearchParams(query) }
}

/** The address of a page, for a link or for `location.hash`. Empty values are left out of the query. */
export function href(segments: readonly string[], query: Record<string, string | undefined> = {}): string {
  const search = new URLSearchParams(Object.entries(query).flatMap(([name, value]) => (value ? [[name, value]] : [])))
  return `#/${segments.map(encodeURIComponent).join('/')}${search.size > 0 ? `?${search}` : ''}`
}

function decoded(segment: string): string {
  try {
    return decodeURIComponent(segment)
  } catch {
    return segment
  }
}
