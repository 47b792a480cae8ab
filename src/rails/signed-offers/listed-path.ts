import type { Config } from '../../config/config.js'

/** Whether a route spells out this very path, which is then the seller's and not Scrip's. A wildcard does not. */
export function listsPath({ services }: Pick<Config, 'services'>, path: string): boolean {
  return services.some(({ routes }) => routes.some(({ pattern }) => decodeURIComponent(pattern.path) === path))
}
