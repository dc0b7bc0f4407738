package production

import (
	"database/sql"
	"path/filepath"
	"testing"

	_ "modernc.org/sqlite" // the driver "sqlite"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/sqlstore"
	"github.com/otjwt/otjwt/internal/test/rig"
)

// device is an account whose key is in a file. Its Key stays the first one.
type device struct {
	account
	keyFile string
}

func newDevice(t *testing.T, s *server) device {
	t.Helper()
	path := filepath.Join(t.TempDir(), "key.json")
	a, err := tryToRegister(t.Context(), s, clienttransport.KeyFile(path))
	must(t, err)
	return device{a, path}
}

// startServerAndStore also opens the server's database for the test.
func startServerAndStore(t *testing.T) (*server, core.Store) {
	t.Helper()
	dir := t.TempDir()
	s := startServer(t, "", "-data", dir)
	db, err := sql.Open("sqlite", sqlstore.SQLiteDSN(filepath.Join(dir, "otjwt.db")))
	must(t, err)
	t.Cleanup(func() { _ = db.Close() })
	store, err := sqlstore.New(t.Context(), db, sqlstore.SQLite)
	must(t, err)
	return s, store
}

// age makes the key due for a change. With a short -key-ttl its successor would
// soon be due too, and the number of changes would depend on the machine.
func (d device) age(t *testing.T, store core.Store) {
	t.Helper()
	must(t, store.Update(t.Context(), d.Subject, func(r core.Records) (core.Change, error) {
		r.Keys[0].Created = r.Keys[0].Created.AddDate(0, 0, -31)
		return core.Change{PutKeys: r.Keys}, nil
	}))
}

// expectChanged checks that file and server hold the same new key and no other.
func (d device) expectChanged(t *testing.T, s *server, store core.Store) {
	t.Helper()
	saved, err := d.keys.Load(t.Context())
	must(t, err)
	records, err := store.Records(t.Context(), d.Subject)
	must(t, err)
	if saved.ID() == d.Key.ID() || len(records.Keys) != 1 || records.Keys[0].ID != saved.ID() {
		t.Fatalf("the first key was %v, the file has %v, and the store has %d keys", d.Key, saved, len(records.Keys))
	}
	expect(t, "a login with the old key", send(s, loginRequest(t, d.Key)), badCredentials)
	expect(t, "a login with the new key", send(s, loginRequest(t, saved)), accepted)
}

func TestClientKilledAtAnyStepOfAKeyChangeCanLogIn(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	s, store := startServerAndStore(t)
	traffic := startLoad(t, s)
	for _, serverToo := range []bool{false, true} {
		for _, at := range steps {
			t.Logf("killed at %q; the server too: %v", at, serverToo)
			d := newDevice(t, s)
			d.age(t, store)
			victim := d.startProcess(t, s, at)
			victim.runToPause()
			victim.Kill()
			if serverToo {
				s.crashAndRestart()
			}
			d.startProcess(t, s, noPause).runRound(1)
			d.expectChanged(t, s, store)
		}
	}
	traffic.finish(noAnswer)
}

func TestTwoProcessesThatShareAKeyFileBothGoOn(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	s, store := startServerAndStore(t)
	traffic := startLoad(t, s)

	for _, at := range steps {
		t.Run("one is overtaken at "+string(at), func(t *testing.T) {
			d := newDevice(t, s)
			d.age(t, store)
			slow, fast := d.startProcess(t, s, at), d.startProcess(t, s, noPause)
			slow.runToPause()
			fast.runRound(1)
			slow.runRound(1)
			fast.runRound(1)
			d.expectChanged(t, s, store)
		})
	}

	t.Run("one has a session of the old key", func(t *testing.T) {
		d := newDevice(t, s)
		early, late := d.startProcess(t, s, noPause), d.startProcess(t, s, noPause)
		early.runRound(1)
		d.age(t, store)
		late.runRound(1)
		early.runRound(2)
		late.runRound(1)
		d.expectChanged(t, s, store)
	})

	t.Run("both begin at once", func(t *testing.T) {
		for range 3 {
			d := newDevice(t, s)
			d.age(t, store)
			one, other := d.startProcess(t, s, noPause), d.startProcess(t, s, noPause)
			for range 2 {
				one.proceed()
				other.proceed()
				one.expectRound(1)
				other.expectRound(1)
			}
			d.expectChanged(t, s, store)
		}
	})
	traffic.finish()
}
