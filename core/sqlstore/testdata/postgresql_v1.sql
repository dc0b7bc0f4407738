-- A database as schema version 1 left it. Never edit this file: every later
-- release must open it and find all of its rows.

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

INSERT INTO otjwt_accounts VALUES
    ('alice', 'zoë@example.com', '$argon2id$v=19$m=8,t=1,p=1$c2FsdA$aGFzaA', '\x7b2261223a20317d', '\x00ff01', 58000000, TRUE, 1700000000001);
INSERT INTO otjwt_keys VALUES
    ('device', 'alice', 'device', 'Zoë''s phone', '\x0200fe', '', NULL, 'older', '\x0300fd', 1700000000002, NULL),
    ('service', 'alice', 'service', '', '\x04', 'read write', '\x7b2262223a20327d', '', NULL, 1700000000003, 1800000000004);
INSERT INTO otjwt_sessions VALUES
    ('live', 'alice', 'device', 'request', 'Y29va2ll', FALSE, 1700000000005, 1800000000006),
    ('ended', 'alice', 'gone', 'hotp', '', TRUE, 1700000000007, 1800000000008);
