-- Times are Unix milliseconds, or NULL if not set. There are no foreign keys:
-- a subject needs no account, and an ended session outlives its key.

CREATE TABLE otjwt_schema (version INTEGER NOT NULL) STRICT;
INSERT INTO otjwt_schema (version) VALUES (1);

CREATE TABLE otjwt_accounts (
    subject              TEXT NOT NULL PRIMARY KEY,
    username             TEXT NOT NULL UNIQUE,
    password_hash        TEXT NOT NULL,
    profile              BLOB,
    sealed_authenticator BLOB,
    authenticator_step   INTEGER NOT NULL,
    active               INTEGER NOT NULL,
    created              INTEGER
) STRICT;

CREATE TABLE otjwt_keys (
    id       TEXT NOT NULL PRIMARY KEY,
    subject  TEXT NOT NULL,
    kind     TEXT NOT NULL,
    label    TEXT NOT NULL,
    sealed   BLOB,
    scope    TEXT NOT NULL,
    claims   BLOB,
    replaces TEXT NOT NULL,
    salt     BLOB,
    created  INTEGER,
    expires  INTEGER
) STRICT;
CREATE INDEX otjwt_keys_subject ON otjwt_keys (subject);
CREATE INDEX otjwt_keys_expires ON otjwt_keys (expires) WHERE expires IS NOT NULL;

CREATE TABLE otjwt_sessions (
    id          TEXT NOT NULL PRIMARY KEY,
    subject     TEXT NOT NULL,
    key_id      TEXT NOT NULL,
    mode        TEXT NOT NULL,
    cookie_hash TEXT NOT NULL,
    ended       INTEGER NOT NULL,
    created     INTEGER,
    expires     INTEGER
) STRICT;
CREATE INDEX otjwt_sessions_subject ON otjwt_sessions (subject);
CREATE INDEX otjwt_sessions_expires ON otjwt_sessions (expires);
