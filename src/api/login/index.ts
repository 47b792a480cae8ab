import type { Api, ApiParts } from '../api.js'

export async function loginRoutes(_api: Api, _parts: ApiParts): Promise<void> {}
