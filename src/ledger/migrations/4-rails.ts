import type { Migration } from './migration.js'

export const rails: Migration = () => `
  -- prepaid is 1 when the money had left its payer's wallet before the call.
  ALTER TABLE payments ADD COLUMN prepaid INTEGER NOT NULL DEFAULT 0;
  ALTER TABLE payments ADD COLUMN resource TEXT;
  CREATE INDEX payments_by_resource ON payments (resource, payer) WHERE resource IS NOT NULL;`
