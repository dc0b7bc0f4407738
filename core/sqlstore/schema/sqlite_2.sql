-- Sessions get their details and rights. Every column has a default, so servers that
-- know only version 1 go on working, and "version" stays as it is. No row is rewritten.

ALTER TABLE otjwt_sessions ADD COLUMN renewed        INTEGER;
ALTER TABLE otjwt_sessions ADD COLUMN address        TEXT NOT NULL DEFAULT '';
ALTER TABLE otjwt_sessions ADD COLUMN user_agent     TEXT NOT NULL DEFAULT '';
ALTER TABLE otjwt_sessions ADD COLUMN rights_changed INTEGER;
ALTER TABLE otjwt_sessions ADD COLUMN own_rights     INTEGER NOT NULL DEFAULT 0;
ALTER TABLE otjwt_sessions ADD COLUMN scope          TEXT NOT NULL DEFAULT '';
ALTER TABLE otjwt_sessions ADD COLUMN claims         TEXT NOT NULL DEFAULT '';

ALTER TABLE otjwt_schema ADD COLUMN migrated INTEGER NOT NULL DEFAULT 2;
