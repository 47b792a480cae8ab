import type { Migration } from './migration.js'

export const registry: Migration = ({ id, integer, compact }) => `
  -- What is to be done outside the ledger. sent_as is the transaction that carried the last try.
  CREATE TABLE outbox (
    topic ${id} NOT NULL, subject ${id} NOT NULL, payload TEXT NOT NULL, due_at ${integer} NOT NULL,
    tries ${integer} NOT NULL, sent_as ${id}, PRIMARY KEY (topic, subject)
  );
  CREATE INDEX outbox_by_due ON outbox (topic, due_at, subject);

  CREATE TABLE registries (
    id ${id} PRIMARY KEY, issuer TEXT NOT NULL, next_block ${integer} NOT NULL, checkpoint_at ${integer} NOT NULL
  ) ${compact};

  CREATE TABLE chain_offers (
    registry ${id} NOT NULL, id ${id} NOT NULL, terms TEXT NOT NULL, listed ${integer} NOT NULL, ends_at ${integer},
    PRIMARY KEY (registry, id)
  );

  -- What a registry shows of each voucher. moved_at is the position of its last transfer's log.
  CREATE TABLE tokens (
    voucher ${id} PRIMARY KEY, registry ${id} NOT NULL, token_id ${id} NOT NULL, minted ${integer} NOT NULL,
    used ${integer} NOT NULL, revoked ${integer} NOT NULL, moved_at ${integer} NOT NULL
  ) ${compact};
  CREATE UNIQUE INDEX tokens_by_id ON tokens (token_id, registry);

  -- The token that a voucher is to have, until it is active.
  ALTER TABLE vouchers ADD COLUMN mint TEXT;
  CREATE INDEX vouchers_revoked ON vouchers (id) WHERE revoked_at IS NOT NULL;`
