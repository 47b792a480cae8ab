import type { Migration } from './migration.js'

export const delegations: Migration = ({ id, integer, amount }) => `
  -- made_by is the API key that created it, and only_key the one that may use it.
  CREATE TABLE delegations (
    id ${id} PRIMARY KEY, account TEXT NOT NULL, network TEXT NOT NULL, asset TEXT NOT NULL, cap ${amount} NOT NULL,
    plan TEXT, max_orders ${integer}, made_by ${id}, only_key ${id}, created_at ${integer} NOT NULL,
    expires_at ${integer} NOT NULL, revoked_at ${integer}
  );
  CREATE INDEX delegations_by_account ON delegations (account, id);

  -- What a delegation has spent is the sum of its payments. An occasion is a top-up or a period, which is paid once.
  ALTER TABLE payments ADD COLUMN delegation ${id};
  ALTER TABLE payments ADD COLUMN occasion ${id};
  CREATE INDEX payments_by_delegation ON payments (delegation) WHERE delegation IS NOT NULL;
  CREATE INDEX payments_by_occasion ON payments (occasion) WHERE occasion IS NOT NULL;

  -- due_at is when the periods that are paid for end.
  CREATE TABLE subscriptions (
    id ${id} PRIMARY KEY, account TEXT NOT NULL, delegation ${id} NOT NULL, plan TEXT NOT NULL, terms TEXT NOT NULL,
    amount ${amount} NOT NULL, period ${integer} NOT NULL, paid ${integer} NOT NULL, due_at ${integer} NOT NULL,
    try_at ${integer} NOT NULL, status TEXT NOT NULL, reason TEXT, made_by ${id}, created_at ${integer} NOT NULL
  );
  CREATE INDEX subscriptions_by_account ON subscriptions (account, id);
  CREATE INDEX subscriptions_due ON subscriptions (try_at) WHERE status = 'Active';
  CREATE UNIQUE INDEX subscriptions_active ON subscriptions (account, plan) WHERE status = 'Active';

  -- A spender's address is kept, since another release's bytecode would give another and strand every allowance.
  CREATE TABLE spenders (
    network TEXT NOT NULL, steward TEXT NOT NULL, address TEXT NOT NULL, PRIMARY KEY (network, steward)
  );`
