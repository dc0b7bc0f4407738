-- A database as schema version 1 left it. Never edit this file: every later
-- release must open it and find all of its rows.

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

INSERT INTO otjwt_accounts VALUES
    ('alice', 'zoë@example.com', '$argon2id$v=19$m=8,t=1,p=1$c2FsdA$aGFzaA', X'7b2261223a20317d', X'00ff01', 58000000, TRUE, 1700000000001);
INSERT INTO otjwt_keys VALUES
    ('device', 'alice', 'device', 'Zoë''s phone', X'0200fe', '', NULL, 'older', X'0300fd', 1700000000002, NULL),
    ('service', 'alice', 'service', '', X'04', 'read write', X'7b2262223a20327d', '', NULL, 1700000000003, 1800000000004);
INSERT INTO otjwt_sessions VALUES
    ('live', 'alice', 'device', 'request', 'Y29va2ll', FALSE, 1700000000005, 1800000000006),
    ('ended', 'alice', 'gone', 'hotp', '', TRUE, 1700000000007, 1800000000008);
