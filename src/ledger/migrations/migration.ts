import type { Engine } from '../engines/engine.js'

export const dialects = {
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

/** SQL that changes a ledger's format, on either engine. */
export type Migration = (dialect: (typeof dialects)[Engine['dialect']]) => string
