import { Problem } from '../../src/values/problem.js'
import { request } from '../shell/request.js'
import { type Catalogue, readCatalogue } from '../storefront/catalogue.js'

/** The validator is in no catalogue, so it is known by its answer about a job that does not exist. */
export async function hasValidator(signal: AbortSignal): Promise<boolean> {
  // Someone's own API is never called unasked.
  if (sellsJobs(await readCatalogue(signal))) return false
  const refusal = await request('/jobs/none?secret=none', { signal }).catch((error) => error)
  return refusal instanceof Problem && refusal.code === 'job_not_found'
}

function sellsJobs({ services }: Catalogue): boolean {
  const covering = /^\/(\*|(jobs|[:{][^/]+)\/(\*|none|[:{][^/]+)(\/\*)?)$/i
  return services.some(({ items }) => items.some(({ path }) => covering.test(path)))
}
