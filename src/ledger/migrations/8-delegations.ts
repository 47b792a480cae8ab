import type { Migration } from './migration.js'

export const delegations: Migration = () => 'SELECT 1;'
