-- Sessions get their details and rights. Every column has a default, so servers that
-- know only version 1 go on working, and "version" stays as it is. No row is rewritten.

-- Queries queue behind a change of a table that is waiting for its lock.
SET LOCAL lock_timeout = '500ms';

ALTER TABLE otjwt_sessions
    ADD COLUMN renewed        BIGINT,
    ADD COLUMN address        TEXT NOT NULL DEFAULT '',
    ADD COLUMN user_agent     TEXT NOT NULL DEFAULT '',
    ADD COLUMN rights_changed BIGINT,
    ADD COLUMN own_rights     BOOLEAN NOT NULL DEFAULT FALSE,
    ADD COLUMN scope          TEXT NOT NULL DEFAULT '',
    ADD COLUMN claims         TEXT NOT NULL DEFAULT '';

ALTER TABLE otjwt_schema ADD COLUMN migrated INTEGER NOT NULL DEFAULT 2;
