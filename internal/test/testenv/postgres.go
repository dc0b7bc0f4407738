package testenv

import (
	"crypto/rand"
	"database/sql"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	_ "github.com/jackc/pgx/v5/stdlib" // the driver "pgx"
)

// PostgreSQL is one server, with a superuser who needs a password.
type PostgreSQL struct {
	*Process
	Addr string
	// URL leads to a database that starts empty.
	URL string

	t        testing.TB
	dir      string
	password string
}

// StartPostgreSQL makes a database cluster and starts its server.
func StartPostgreSQL(t testing.TB) *PostgreSQL {
	t.Helper()
	dir := dirForAnotherUser(t, "postgres")
	p := &PostgreSQL{Addr: FreeAddr(t), t: t, dir: dir, password: rand.Text()}
	p.URL = p.url("postgres")

	// The directory is private; the file must be readable by its new owner.
	must(t, os.WriteFile(filepath.Join(dir, "password"), []byte(p.password), 0o644))
	initdb := p.run("initdb", "--pgdata=data", "--username=otjwt", "--pwfile=password", "--auth=scram-sha-256",
		"--encoding=UTF8", "--no-locale", "--no-sync")
	initdb.wait()
	if !initdb.cmd.ProcessState.Success() {
		t.Fatal("initdb failed")
	}
	p.Restart()
	return p
}

// Another user could not reach a directory inside t.TempDir.
func dirForAnotherUser(t testing.TB, program string) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "otjwt-"+program+"-")
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(dir)) })
	return dir
}

func (p *PostgreSQL) run(program string, args ...string) *Process {
	p.t.Helper()
	cmd := exec.Command(Require(p.t, program), args...)
	cmd.Dir = p.dir
	leaveRoot(p.t, cmd, "postgres")
	// SIGKILL would leave the server's children and shared memory behind.
	return start(p.t, cmd, syscall.SIGQUIT)
}

// Restart kills the server if it runs, and starts it on the same port and data.
func (p *PostgreSQL) Restart() {
	p.t.Helper()
	if p.Process != nil {
		p.Kill()
	}
	// Without fsync the data still outlives the server, only not the machine.
	p.Process = p.run("postgres", "-D", "data", "-h", loopback, "-p", port(p.Addr), "-k", "", "-c", "fsync=off")
	p.WaitForOutput("ready to accept")
}

// NewDatabase creates another empty database and returns its URL.
func (p *PostgreSQL) NewDatabase(t testing.TB) string {
	t.Helper()
	db, err := sql.Open("pgx", p.URL)
	must(t, err)
	defer func() { _ = db.Close() }()
	name := "test_" + strings.ToLower(rand.Text())
	_, err = db.ExecContext(t.Context(), "CREATE DATABASE "+name+" TEMPLATE template0")
	must(t, err)
	return p.url(name)
}

func (p *PostgreSQL) url(database string) string {
	u := url.URL{Scheme: "postgres", User: url.UserPassword("otjwt", p.password), Host: p.Addr, Path: database, RawQuery: "sslmode=disable"}
	return u.String()
}
