import type { Migration } from './migration.js'

export const channels: Migration = ({ id, integer, amount }) => `
  -- due_since is null while there is nothing to claim or to refund.
  CREATE TABLE channels (
    id ${id} PRIMARY KEY, network TEXT NOT NULL, wallet TEXT NOT NULL, terms TEXT NOT NULL,
    balance ${amount} NOT NULL, claimed ${amount} NOT NULL, withdrawing ${amount} NOT NULL,
    withdrawing_since ${integer} NOT NULL, nonce ${integer} NOT NULL, as_of ${integer} NOT NULL,
    checked_at ${integer} NOT NULL, charged ${amount} NOT NULL, carried ${amount} NOT NULL,
    backing_total ${amount} NOT NULL, backing_signature TEXT NOT NULL, highest_total ${amount} NOT NULL,
    highest_signature TEXT NOT NULL, refunding ${amount} NOT NULL, refunds_left ${integer} NOT NULL,
    due_since ${integer}, sent_as ${id}
  );
  CREATE INDEX channels_due ON channels (network, id) WHERE due_since IS NOT NULL;

  ALTER TABLE payments ADD COLUMN channel ${id};
  CREATE INDEX payments_open_by_channel ON payments (channel) WHERE channel IS NOT NULL AND block IS NULL;`
