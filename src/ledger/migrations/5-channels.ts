import type { Migration } from './migration.js'

export const channels: Migration = () => 'SELECT 1;'
