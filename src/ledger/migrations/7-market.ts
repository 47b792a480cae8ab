import type { Migration } from './migration.js'

export const market: Migration = ({ id, integer, amount, bytes, compact }) => `
  CREATE TABLE api_keys (
    hash ${id} PRIMARY KEY, id ${id} NOT NULL UNIQUE, account TEXT NOT NULL, role TEXT NOT NULL, label TEXT,
    created_at ${integer} NOT NULL, expires_at ${integer}, revoked_at ${integer}
  ) ${compact};
  CREATE INDEX api_keys_by_account ON api_keys (account, id);

  -- Plans and agents. digest names the request that nonce came with. words and labels are what a search reads.
  CREATE TABLE registrations (
    id ${id} PRIMARY KEY, kind TEXT NOT NULL, owner TEXT NOT NULL, nonce TEXT, digest TEXT NOT NULL,
    terms TEXT NOT NULL, secret ${bytes}, words TEXT NOT NULL, labels TEXT NOT NULL, version ${integer} NOT NULL,
    created_at ${integer} NOT NULL
  );
  CREATE UNIQUE INDEX registrations_by_nonce ON registrations (owner, kind, nonce);

  -- An order of a plan is a voucher that pours what it has into its holder's balance, which is a voucher too.
  ALTER TABLE vouchers ADD COLUMN balance ${id};
  -- What a revoked order took back from that balance.
  ALTER TABLE vouchers ADD COLUMN recalled ${amount};

  -- An access token is a key with an issuer: the API key, or whatever else, that asked for it.
  ALTER TABLE keys ADD COLUMN issuer ${id};
  ALTER TABLE keys ADD COLUMN agent TEXT;
  ALTER TABLE keys ADD COLUMN delegation ${id};
  CREATE INDEX keys_by_issuer ON keys (issuer) WHERE issuer IS NOT NULL;`
