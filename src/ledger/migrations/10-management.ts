import type { Migration } from './migration.js'

export const management: Migration = ({ id, integer, amount, bytes, compact }) => `
  -- Reports are copies and sums that are kept behind the calls. No charge writes to any of these.
  CREATE TABLE bookmarks (id ${id} PRIMARY KEY, place ${id} NOT NULL) ${compact};

  -- The charges after the id start, up to id: how many were found there, and what their spends added to the totals.
  CREATE TABLE slices (
    id ${id} PRIMARY KEY, start ${id} NOT NULL, stamp TEXT NOT NULL, spends TEXT NOT NULL, check_at ${integer} NOT NULL
  );
  CREATE INDEX slices_by_check ON slices (check_at);

  -- bucket is a month, a day or an hour in UTC. dollars and calls repeat what figures has, to rank by.
  CREATE TABLE totals (
    dimension ${id} NOT NULL, bucket ${id} NOT NULL, name ${id} NOT NULL, dollars ${integer} NOT NULL,
    calls ${integer} NOT NULL, figures TEXT NOT NULL, PRIMARY KEY (dimension, bucket, name)
  ) ${compact};
  CREATE INDEX totals_by_rank ON totals (dimension, bucket, dollars, calls);

  -- Payments that have ended. turn counts changes in the order of their commits.
  CREATE TABLE sales (
    id ${id} PRIMARY KEY, turn ${integer} NOT NULL, state TEXT NOT NULL, earner TEXT NOT NULL, payer TEXT NOT NULL,
    pay_to TEXT NOT NULL, memo TEXT NOT NULL, rail TEXT NOT NULL, network TEXT NOT NULL, asset TEXT NOT NULL,
    amount ${amount} NOT NULL, refunded ${amount} NOT NULL, tx_hash TEXT
  );
  CREATE INDEX sales_by_turn ON sales (turn);
  CREATE INDEX sales_by_payer ON sales (payer, id);
  CREATE INDEX sales_by_memo ON sales (memo, id);
  CREATE INDEX sales_by_rail ON sales (rail, id);
  CREATE INDEX sales_by_transaction ON sales (tx_hash);
  CREATE INDEX sales_by_state ON sales (state, id) WHERE state <> 'settled';
  CREATE INDEX sales_by_earner ON sales (earner, id) WHERE earner <> 'operator';

  -- A refund has its charge's id, however much later it comes, so it cannot be found by id.
  CREATE INDEX journal_refunds ON journal (at) WHERE kind = 'refund';
  CREATE TABLE returns (
    id ${id} PRIMARY KEY, at ${integer} NOT NULL, charge ${id} NOT NULL, buyer TEXT NOT NULL, memo TEXT NOT NULL,
    unit TEXT NOT NULL, amount ${amount} NOT NULL, tx_hash TEXT
  );
  CREATE INDEX returns_by_time ON returns (at, id);
  -- Other entries that no slice finds, once they have been reported.
  CREATE TABLE noted (id ${id} PRIMARY KEY) ${compact};
  CREATE INDEX agreements_by_time ON agreements (created_at, id);

  -- A refund withdraws its charge's stored answer, in the gateway's own process.
  CREATE INDEX attempts_by_hold ON attempts (hold);

  CREATE TABLE retired_offers (id ${id} PRIMARY KEY, at ${integer} NOT NULL) ${compact};

  -- once is the hash of an Idempotency-Key.
  CREATE TABLE actions (
    id ${id} PRIMARY KEY, at ${integer} NOT NULL, actor TEXT NOT NULL, address TEXT, action TEXT NOT NULL, subject TEXT,
    request TEXT NOT NULL, once ${id} UNIQUE, outcome TEXT NOT NULL, detail TEXT
  );

  -- summary is null until it ends.
  CREATE TABLE audits (
    id ${id} PRIMARY KEY, actor TEXT NOT NULL, offline ${integer} NOT NULL, started_at ${integer} NOT NULL,
    alive_at ${integer} NOT NULL, summary TEXT
  );

  CREATE TABLE webhooks (
    id ${id} PRIMARY KEY, source TEXT NOT NULL, url TEXT NOT NULL, secret ${bytes} NOT NULL, events TEXT NOT NULL,
    low_credits ${integer} NOT NULL, created_at ${integer} NOT NULL, removed_at ${integer}
  );
  CREATE TABLE webhook_deliveries (
    id ${id} PRIMARY KEY, webhook ${id} NOT NULL, type TEXT NOT NULL, body TEXT NOT NULL, state TEXT NOT NULL,
    attempts TEXT NOT NULL, created_at ${integer} NOT NULL
  );
  CREATE INDEX webhook_deliveries_by_webhook ON webhook_deliveries (webhook, id);
  CREATE INDEX webhook_deliveries_by_age ON webhook_deliveries (created_at);

  -- Vouchers that were last seen at or below a threshold, and what they had then.
  CREATE TABLE low_vouchers (
    voucher ${id} NOT NULL, threshold ${integer} NOT NULL, credits ${amount} NOT NULL, granted ${amount} NOT NULL,
    PRIMARY KEY (voucher, threshold)
  );`
