import type { Migration } from './migration.js'

export const market: Migration = () => 'SELECT 1;'
