import type { Api, ApiParts } from '../api.js'

export async function consoleRoutes(_api: Api, _parts: ApiParts): Promise<void> {}
