import type { Api, ApiParts } from '../api.js'

export async function managementRoutes(_api: Api, _parts: ApiParts): Promise<void> {}
