import { InputError } from '../values/problem.js'
import type { Engine } from './engines/engine.js'

const dialects = {
  sqlite: {
    id: 'TEXT',
    integer: 'INTEGER',
    amount: 'TEXT',
    bytes: 'BLOB',
    compact: 'WITHOUT ROWID',
    appendOnly: (table: string) =>
      ['UPDATE', 'DELETE']
        .map(
          (change) => `CREATE TRIGGER ${table}_no_${change} BEFORE ${change} ON ${table}
            BEGIN SELECT RAISE(ABORT, 'the ${table} is append-only'); END;`,
        )
        .join('\n'),
  },
  postgres: {
    id: 'TEXT COLLATE "C"',
    integer: 'BIGINT',
    amount: 'NUMERIC(78)',
    bytes: 'BYTEA',
    compact: '',
    appendOnly: (table: string) => `
      CREATE FUNCTION ${table}_append_only() RETURNS trigger LANGUAGE plpgsql
        AS $$ BEGIN RAISE EXCEPTION 'the ${table} is append-only'; END $$;
      CREATE TRIGGER ${table}_append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON ${table}
        EXECUTE FUNCTION ${table}_append_only();`,
  },
}

type Migration = (dialect: (typeof dialects)[Engine['dialect']]) => string

/** Version N of a ledger has had the first N applied. A released migration is never edited: add another. */
const migrations: readonly Migration[] = [
  ({ id, integer, amount, bytes, compact, appendOnly }) => `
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

    CREATE TABLE rates (id ${id} PRIMARY KEY, count ${integer} NOT NULL, expires_at ${integer} NOT NULL) ${compact};`,
  ({ id, integer, compact }) => `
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
    CREATE INDEX vouchers_revoked ON vouchers (id) WHERE revoked_at IS NOT NULL;`,
  ({ id, integer, amount, compact }) => `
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
    CREATE INDEX agreements_by_due ON agreements (market, due) WHERE state = 'open';`,
]

/** Brings a ledger up to date, in one transaction. Nodes that start together take turns, and the first does it. */
export async function migrate(engine: Engine, now: number): Promise<void> {
  await engine.transaction(['migrations'], async (sql) => {
    await sql.script('CREATE TABLE IF NOT EXISTS scrip_migrations (version INTEGER PRIMARY KEY, at BIGINT NOT NULL)')
    const [found] = await sql.all<{ version: number | null }>('SELECT max(version) AS version FROM scrip_migrations')
    const version = found?.version ?? 0
    if (version > migrations.length) {
      throw new InputError(
        `The ledger is at version ${version}, written by a newer Scrip; this one reads up to ${migrations.length}. Upgrade Scrip.`,
      )
    }
    for (const [index, migration] of migrations.entries()) {
      if (index < version) continue
      await sql.script(migration(dialects[engine.dialect]))
      await sql.run('INSERT INTO scrip_migrations VALUES (?, ?)', [index + 1, now])
    }
  })
}
