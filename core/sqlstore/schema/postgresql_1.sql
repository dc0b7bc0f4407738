-- Times are Unix milliseconds, or NULL if not set. There are no foreign keys:
-- a subject needs no account, and an ended session outlives its key.
-- The "C" collation compares bytes, so no locale update can upset an index.

CREATE TABLE otjwt_schema (version INTEGER PRIMARY KEY);
INSERT INTO otjwt_schema (version) VALUES (1);

CREATE TABLE otjwt_accounts (
    subject              TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    username             TEXT COLLATE "C" NOT NULL UNIQUE,
    password_hash        TEXT NOT NULL,
    profile              BYTEA,
    sealed_authenticator BYTEA,
    authenticator_step   BIGINT NOT NULL,
    active               BOOLEAN NOT NULL,
    created              BIGINT
);

CREATE TABLE otjwt_keys (
    id       TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    subject  TEXT COLLATE "C" NOT NULL,
    kind     TEXT NOT NULL,
    label    TEXT NOT NULL,
    sealed   BYTEA,
    scope    TEXT NOT NULL,
    claims   BYTEA,
    replaces TEXT NOT NULL,
    salt     BYTEA,
    created  BIGINT,
    expires  BIGINT
);
CREATE INDEX otjwt_keys_subject ON otjwt_keys (subject);
CREATE INDEX otjwt_keys_expires ON otjwt_keys (expires) WHERE expires IS NOT NULL;

CREATE TABLE otjwt_sessions (
    id          TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    subject     TEXT COLLATE "C" NOT NULL,
    key_id      TEXT COLLATE "C" NOT NULL,
    mode        TEXT NOT NULL,
    cookie_hash TEXT NOT NULL,
    ended       BOOLEAN NOT NULL,
    created     BIGINT,
    expires     BIGINT
);
CREATE INDEX otjwt_sessions_subject ON otjwt_sessions (subject);
CREATE INDEX otjwt_sessions_expires ON otjwt_sessions (expires);
