import type { Migration } from './migration.js'

export const cards: Migration = () => 'SELECT 1;'
