package sqlstore

import (
	"testing"

	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

func TestStoreIDTellsDatabasesApart(t *testing.T) {
	onBoth(t, func(t *testing.T, create func(*testing.T) database) {
		one, other := create(t), create(t)
		id := one.store(t).StoreID()
		rig.Equal(t, one.store(t).StoreID(), id)
		rig.Equal(t, other.store(t).StoreID() != id, true)
	})
}

func TestStoreIDOfPostgreSQLServers(t *testing.T) {
	one, other := database{PostgreSQL, testenv.StartPostgreSQL(t).URL}, database{PostgreSQL, testenv.StartPostgreSQL(t).URL}
	rig.Equal(t, one.store(t).StoreID() != other.store(t).StoreID(), true)
	// A host that hides the system identifier must not stop the start.
	one.exec(t, "ALTER FUNCTION pg_catalog.pg_control_system() RENAME TO hidden")
	rig.Equal(t, one.store(t).StoreID() != "", true)
}
