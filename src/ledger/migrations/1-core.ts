import type { Migration } from './migration.js'

export const core: Migration = ({ id, integer, amount, bytes, compact, appendOnly }) => `
  -- Each entry moves one amount from one account to another, so the books balance by construction.
  CREATE TABLE journal (
    id ${id} PRIMARY KEY, at ${integer} NOT NULL, kind TEXT NOT NULL, debit TEXT NOT NULL, credit TEXT NOT NULL,
    unit TEXT NOT NULL, amount ${amount} NOT NULL, memo TEXT NOT NULL
  ) ${compact};
  ${appendOnly('journal')}

  CREATE TABLE vouchers (
    id ${id} PRIMARY KEY, charge ${id} NOT NULL, active ${integer} NOT NULL, offer TEXT NOT NULL,
    holder TEXT NOT NULL, services TEXT, granted ${amount}, credits ${amount}, trial TEXT,
    created_at ${integer} NOT NULL, expires_at ${integer}, revoked_at ${integer}
  ) ${compact};
  CREATE INDEX vouchers_by_holder ON vouchers (holder, id);
  CREATE UNIQUE INDEX vouchers_by_trial ON vouchers (trial) WHERE trial IS NOT NULL;

  CREATE TABLE keys (
    hash ${id} PRIMARY KEY, id ${id} NOT NULL, voucher ${id} NOT NULL, parent ${id}, label TEXT,
    credit_limit ${amount}, spent ${amount}, created_at ${integer} NOT NULL, expires_at ${integer},
    revoked_at ${integer}
  ) ${compact};
  CREATE INDEX keys_by_voucher ON keys (voucher);

  -- One row for each call in flight.
  CREATE TABLE holds (
    id ${id} PRIMARY KEY, state TEXT NOT NULL, lease_until ${integer} NOT NULL, voucher ${id}, key ${id},
    credits ${amount}, attempt ${id}, grants ${id}, uses TEXT
  ) ${compact};
  CREATE INDEX holds_by_voucher ON holds (voucher) WHERE state = 'held';

  -- For holds that were kept in memory: the charges of one commit whose answers are on their way.
  CREATE TABLE undelivered (id ${id} PRIMARY KEY, charges TEXT NOT NULL);

  -- Charges whose answer is not known to have left.
  CREATE TABLE owed (id ${id} PRIMARY KEY, since ${integer} NOT NULL) ${compact};

  CREATE TABLE attempts (
    id ${id} PRIMARY KEY, request TEXT NOT NULL, body TEXT, hold ${id} NOT NULL, receipt TEXT, answer ${bytes},
    reruns ${integer} NOT NULL, expires_at ${integer} NOT NULL
  );
  CREATE INDEX attempts_by_expiry ON attempts (expires_at);

  -- block is null while a payment is open, and 0 once it has failed.
  CREATE TABLE payments (
    id ${id} PRIMARY KEY, state TEXT NOT NULL, rail TEXT NOT NULL, method TEXT NOT NULL, claim TEXT NOT NULL,
    network TEXT NOT NULL, asset TEXT NOT NULL, payer TEXT NOT NULL, pay_to TEXT NOT NULL, amount ${amount} NOT NULL,
    memo TEXT NOT NULL, deferred ${integer} NOT NULL, evidence TEXT NOT NULL, from_block ${integer} NOT NULL,
    sent_as ${id}, tx_hash TEXT, block ${integer}, reason TEXT, lease_until ${integer},
    created_at ${integer} NOT NULL, closed_at ${integer}
  );
  CREATE INDEX payments_by_block ON payments (network, block, payer);
  CREATE INDEX payments_by_lease ON payments (lease_until) WHERE lease_until IS NOT NULL;
  CREATE INDEX payments_defaulted ON payments (network, payer) WHERE state = 'failed' AND deferred = 1;

  -- What may be used once: a payment's authorization, or a holder's challenge.
  CREATE TABLE claims (id ${id} PRIMARY KEY, payment ${id}, expires_at ${integer} NOT NULL) ${compact};
  CREATE INDEX claims_by_expiry ON claims (expires_at);

  -- lease_until is null once the nonce is spent on chain.
  CREATE TABLE transactions (
    id ${id} PRIMARY KEY, network TEXT NOT NULL, signer TEXT NOT NULL, nonce ${integer} NOT NULL, raw TEXT,
    hashes TEXT NOT NULL, deadline ${integer} NOT NULL, lease_until ${integer}, created_at ${integer} NOT NULL
  );
  CREATE INDEX transactions_by_nonce ON transactions (network, signer, nonce);
  CREATE INDEX transactions_by_lease ON transactions (lease_until) WHERE lease_until IS NOT NULL;
  CREATE INDEX transactions_by_age ON transactions (created_at);

  -- A payment's way back: open from before its authorization leaves, until the chain shows it paid.
  CREATE TABLE refunds (
    payment ${id} PRIMARY KEY, state TEXT NOT NULL, wallet TEXT NOT NULL, evidence TEXT NOT NULL,
    from_block ${integer} NOT NULL, sent_as ${id}, tx_hash TEXT, block ${integer}, created_at ${integer} NOT NULL,
    closed_at ${integer}
  );

  CREATE TABLE rates (id ${id} PRIMARY KEY, count ${integer} NOT NULL, expires_at ${integer} NOT NULL) ${compact};`
