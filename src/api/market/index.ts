import type { Api, ApiParts } from '../api.js'

export async function marketRoutes(_api: Api, _parts: ApiParts): Promise<void> {}
