import type { Migration } from './migration.js'

export const jobs: Migration = ({ id, integer }) => `
  -- due_at is when a node should next take the row up: the end of a lease, a webhook's next try, or its expiry.
  -- turn counts those takings, and fences off a node that has lost its lease. charge is null for a free job.
  CREATE TABLE jobs (
    id ${id} PRIMARY KEY, queue TEXT NOT NULL, state TEXT NOT NULL, charge ${id} UNIQUE, attempt ${id},
    account TEXT, credential TEXT, data TEXT NOT NULL, output TEXT, error TEXT, turn ${integer} NOT NULL,
    runs ${integer} NOT NULL, progress ${integer} NOT NULL DEFAULT 0, notices ${integer} NOT NULL, refund TEXT,
    due_at ${integer} NOT NULL, created_at ${integer} NOT NULL, finished_at ${integer}
  );
  CREATE INDEX jobs_by_due ON jobs (queue, due_at);
  CREATE INDEX jobs_by_attempt ON jobs (attempt) WHERE attempt IS NOT NULL;`
