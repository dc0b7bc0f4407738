package main

import (
	"errors"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

func TestSecretsVariableIsUsedWithoutAStore(t *testing.T) {
	secrets := "OTJWT_SECRETS=" + core.GenerateSecret()
	// The kid in a token's header is derived from the secret.
	header := func(words ...string) string {
		client, _ := start(t, words...).signUp(t, "ada")
		must(t, client.Login(t.Context()))
		grant, _ := client.Grant()
		header, _, _ := strings.Cut(grant.Token, ".")
		return header
	}
	if first, second := header(secrets), header(secrets); first != second {
		t.Error("two servers with the same OTJWT_SECRETS sign with different keys")
	}
	if first, second := header(), header(); first == second {
		t.Error("two servers without OTJWT_SECRETS sign with the same key")
	}
}

func TestPostgreSQLWithTheSecretInData(t *testing.T) {
	postgres, dir := testenv.StartPostgreSQL(t), t.TempDir()
	_, account := start(t, "-postgres", postgres.URL, "-data", dir).signUp(t, "ada")
	if _, err := os.Stat(filepath.Join(dir, databaseFile)); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a SQLite file was made too: %v", err)
	}
	u, err := url.Parse(postgres.URL)
	must(t, err)
	password, _ := u.User.Password()
	u.User = url.User(u.User.Username())
	start(t, "PGPASSWORD="+password, "-postgres", u.String(), "-data", dir).expectLogin(t, account)
	expectExit(t, 1, "is missing", "-postgres", postgres.URL, "-data", t.TempDir())

	u.User = url.UserPassword(u.User.Username(), "hunter2")
	expectNoPassword(t, expectExit(t, 1, "password is wrong", "-postgres", u.String(), "-data", dir))
}

func TestRedisPassword(t *testing.T) {
	const password = "hunter2/@#"
	sentinel, cluster := testenv.StartSentinel(t), testenv.StartCluster(t)
	for _, node := range append(cluster.Nodes, sentinel.Primary) {
		node.Do("CONFIG", "SET", "requirepass", password)
	}
	for _, target := range []string{
		"redis://" + sentinel.Primary.Addr + "/1",
		"redis://" + sentinel.Addr + "?master_name=" + sentinel.MasterName,
		"redis://" + cluster.Addrs[0] + "?addr=" + cluster.Addrs[1],
	} {
		p := start(t, "REDIS_PASSWORD="+password, "-redis", target)
		_, account := p.signUp(t, "ada")
		p.expectLogin(t, account)
		expectNoPassword(t, p.Output())
		expectNoPassword(t, expectExit(t, 1, "WRONGPASS", "REDIS_PASSWORD=hunter2", "-redis", target))
	}

	p := start(t, "REDIS_PASSWORD=wrong", "-redis", "redis://:"+url.QueryEscape(password)+"@"+sentinel.Primary.Addr)
	client, _ := p.signUp(t, "ada")
	must(t, client.Login(t.Context()))
	sentinel.Primary.Kill()
	expectAnswer(t, client, p.request(t, http.MethodGet, "/api/me", nil), http.StatusServiceUnavailable, "unavailable")
	expectNoPassword(t, p.Output())
}

func expectNoPassword(t *testing.T, output string) {
	t.Helper()
	if strings.Contains(output, "hunter") {
		t.Errorf("the password is in the output:\n%s", output)
	}
}

func TestErrorsQuoteNoPasswordOfAURL(t *testing.T) {
	secrets, closed := "OTJWT_SECRETS="+core.GenerateSecret(), testenv.FreeAddr(t)
	for _, scheme := range []string{"postgres", "redis"} {
		for rest, says := range map[string]string{
			"://user:hunter2@" + closed:                   "refused",
			"://user:hunter2@" + closed + "?sslmode=x":    "sslmode",
			"://" + closed + "?sslmode=x&password=hunter": "move the password",
			"://" + closed + "?password=a&hunter2":        "percent-encode",
			"://user:hunter2":                             "percent-encode",
			"://user:hunter%zz@" + closed:                 "percent-encode",
			"://user:hunter 2@" + closed:                  "percent-encode",
			"://user:a@hunter2@" + closed:                 "percent-encode",
			"://" + closed + "/hunter2@" + closed:         "percent-encode",
			"://" + closed + "?hunter2@" + closed:         "percent-encode",
			"://" + closed + "#hunter2@" + closed:         "percent-encode",
			":user:hunter2@" + closed:                     "must begin with " + scheme + "://",
			" password=hunter2":                           "must begin with " + scheme + "://",
		} {
			expectNoPassword(t, expectExit(t, 1, says, secrets, "-"+scheme, scheme+rest))
		}
	}
}

func TestStartGivesUpOnADatabaseThatHangs(t *testing.T) {
	secrets := "OTJWT_SECRETS=" + core.GenerateSecret()
	silent := testenv.StartProxy(t, testenv.StartRedis(t).Addr)
	silent.Blackhole("")
	for _, scheme := range []string{"postgres", "redis"} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			expectNoPassword(t, expectExit(t, 1, "-"+scheme+": ", secrets, "-"+scheme, scheme+"://user:hunter2@"+silent.Addr))
		})
	}
}

func TestReencrypt(t *testing.T) {
	const env = "OTJWT_SECRETS="
	dir, before, after := t.TempDir(), core.GenerateSecret(), core.GenerateSecret()
	running := start(t, env+before+","+after, "-data", dir)
	_, account := running.signUp(t, "ada")

	expectExit(t, 1, account.Subject, env+after, "-data", dir, "-reencrypt")
	// It takes the flags of a running server, and does not need its port.
	expectExit(t, 0, "values=2", env+after+","+before, "-data", dir, "-addr", running.addr, "-reencrypt")
	expectExit(t, 0, "values=0", env+after+","+before, "-data", dir, "-reencrypt")
	running.expectLogin(t, account)
	start(t, env+after, "-data", dir).expectLogin(t, account)
}
