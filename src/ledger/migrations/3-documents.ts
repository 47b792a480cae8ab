import type { Migration } from './migration.js'

export const documents: Migration = ({ id, integer, amount, compact }) => `
  -- content_hash is null until the upload is whole.
  CREATE TABLE documents (
    id ${id} PRIMARY KEY, seed TEXT NOT NULL, owner TEXT NOT NULL, name TEXT NOT NULL, size ${integer} NOT NULL,
    network TEXT NOT NULL, asset TEXT NOT NULL, amount ${amount} NOT NULL, wrapped_key TEXT NOT NULL,
    content_hash TEXT, created_at ${integer} NOT NULL
  );

  CREATE TABLE agreement_cursors (market ${id} PRIMARY KEY, block ${integer} NOT NULL) ${compact};

  -- Purchases of documents through escrow. due is the block from which an open one needs attention.
  CREATE TABLE agreements (
    market ${id} NOT NULL, id ${id} NOT NULL, document ${id} NOT NULL, buyer TEXT NOT NULL, amount ${amount} NOT NULL,
    listed ${integer} NOT NULL, due ${integer} NOT NULL, state TEXT NOT NULL, sent_as ${id} NOT NULL,
    created_at ${integer} NOT NULL, PRIMARY KEY (market, id)
  );
  CREATE INDEX agreements_by_due ON agreements (market, due) WHERE state = 'open';`
