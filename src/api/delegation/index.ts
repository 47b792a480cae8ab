import type { Api, ApiParts } from '../api.js'

export async function delegationRoutes(_api: Api, _parts: ApiParts): Promise<void> {}
