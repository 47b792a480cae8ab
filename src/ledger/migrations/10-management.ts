import type { Migration } from './migration.js'

export const management: Migration = () => 'SELECT 1;'
