package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// The pool is small and its connections take turns, so that a client seldom
// gets the same one for two transactions in a row.
const pgBouncerSettings = `[databases]
* = host=%[1]s port=%[2]s

[pgbouncer]
listen_addr = %[1]s
listen_port = %[3]s
unix_socket_dir =
auth_type = scram-sha-256
auth_file = users
pool_mode = transaction
default_pool_size = 4
server_round_robin = 1
`

// NewPooledDatabase creates another empty database, and returns a URL that
// leads to it through a new PgBouncer in transaction mode.
func (p *PostgreSQL) NewPooledDatabase(t testing.TB) string {
	t.Helper()
	cmd, addr := exec.Command(Require(t, "pgbouncer"), "settings"), FreeAddr(t)
	cmd.Dir = dirForAnotherUser(t, "pgbouncer")
	settings := fmt.Sprintf(pgBouncerSettings, loopback, port(p.Addr), port(addr))
	// From 1.21 on it can follow prepared statements, and later ones do by default.
	if _, version, _ := strings.Cut(versionOf(t, cmd.Path), "PgBouncer "); version >= "1.21" {
		settings += "max_prepared_statements = 0\n"
	}
	for name, text := range map[string]string{
		"settings": settings,
		"users":    fmt.Sprintf("%q %q\n", "otjwt", p.password),
	} {
		must(t, os.WriteFile(filepath.Join(cmd.Dir, name), []byte(text), 0o644))
	}
	leaveRoot(t, cmd, "postgres")
	Start(t, cmd).WaitForOutput("process up")
	return strings.Replace(p.NewDatabase(t), p.Addr, addr, 1)
}

func versionOf(t testing.TB, program string) string {
	t.Helper()
	version, err := exec.Command(program, "--version").Output()
	must(t, err)
	return string(version)
}
