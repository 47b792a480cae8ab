import type { Api, ApiParts } from './api.js'

export async function cardRoutes(_api: Api, _parts: ApiParts): Promise<void> {}
