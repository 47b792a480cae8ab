import type { Api, ApiParts } from './api.js'

export async function facilitatorRoutes(_api: Api, _parts: ApiParts): Promise<void> {}
