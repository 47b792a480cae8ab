import type { Migration } from './migration.js'

export const cards: Migration = ({ id, integer, amount }) => `
  -- A sale by card. payment and voucher name the last try at booking it, which counts once that payment is settled.
  -- check_at is when Stripe is next asked about it, and null once nothing more can happen.
  CREATE TABLE checkouts (
    id ${id} PRIMARY KEY, digest ${id} NOT NULL UNIQUE, state TEXT NOT NULL, network TEXT NOT NULL,
    cents ${amount} NOT NULL, terms TEXT NOT NULL, uses TEXT NOT NULL, session ${id} UNIQUE, intent ${id} UNIQUE,
    payment ${id} UNIQUE, voucher ${id}, revoked TEXT, refund_due ${integer} NOT NULL,
    created_at ${integer} NOT NULL, check_at ${integer}
  );
  CREATE INDEX checkouts_by_check ON checkouts (check_at) WHERE check_at IS NOT NULL;

  -- Money that moved after a card payment: back to the buyer, or to the seller again. id is Stripe's name for it.
  CREATE TABLE card_movements (
    payment ${id} NOT NULL, id ${id} NOT NULL, toward TEXT NOT NULL, cents ${amount} NOT NULL,
    PRIMARY KEY (payment, id)
  );`
