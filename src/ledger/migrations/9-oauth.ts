import type { Migration } from './migration.js'

export const oauth: Migration = () => 'SELECT 1;'
