import type { Migration } from './migration.js'

export const oauth: Migration = ({ id, integer, bytes }) => `
  -- A client is a stranger until somebody consents to it.
  CREATE TABLE oauth_clients (
    id ${id} PRIMARY KEY, metadata TEXT NOT NULL, stranger ${integer} NOT NULL, expires_at ${integer} NOT NULL
  );
  CREATE INDEX oauth_clients_by_age ON oauth_clients (stranger, expires_at);

  -- code, refresh and access are hashes. sealed is the access token, under the code or the latest refresh token.
  CREATE TABLE oauth_grants (
    code ${id} PRIMARY KEY, refresh ${id} UNIQUE, access ${id} NOT NULL UNIQUE, terms TEXT NOT NULL,
    sealed ${bytes} NOT NULL, expires_at ${integer} NOT NULL
  );
  CREATE INDEX oauth_grants_by_age ON oauth_grants (expires_at);`
