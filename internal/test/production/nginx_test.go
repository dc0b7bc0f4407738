package production

import (
	"crypto/sha256"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/internal/test/testenv"
)

// startDocumentedNginx runs the snippet of the manual in front of s.
func startDocumentedNginx(t *testing.T, s *server) (addr string) {
	t.Helper()
	manual, err := os.ReadFile(filepath.Join(moduleRoot, "docs", "operations.md"))
	must(t, err)
	_, snippet, _ := strings.Cut(string(manual), "```nginx\n")
	snippet, _, _ = strings.Cut(snippet, "```")
	const upstream = "127.0.0.1:8080"
	if !strings.Contains(snippet, upstream) {
		t.Fatalf("the manual has no nginx snippet for %s", upstream)
	}
	dir, addr := t.TempDir(), testenv.FreeAddr(t)
	config := `daemon off; master_process off; pid nginx.pid; error_log stderr notice; events {}
		http { access_log off; client_body_temp_path body; proxy_temp_path proxy;
			fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
			server { listen ` + addr + ";\n" + strings.ReplaceAll(snippet, upstream, s.addr) + "} }"
	must(t, os.WriteFile(filepath.Join(dir, "nginx.conf"), []byte(config), 0o600))
	testenv.Start(t, exec.Command(testenv.Require(t, "nginx"), "-e", "stderr", "-p", dir, "-c", "nginx.conf"))
	testenv.Eventually(t, "nginx listens", func() bool {
		conn, err := net.Dial("tcp", addr)
		return err == nil && conn.Close() == nil
	})
	return addr
}

func TestDocumentedNginxKeepsWhatWasSigned(t *testing.T) {
	t.Parallel()
	addr := startDocumentedNginx(t, startServer(t, "", "-trusted-proxies", "127.0.0.1"))
	nginx := roundTripFunc(func(req *http.Request) (*http.Response, error) { return sendTo(addr, req) })
	c := register(t, nginx).logIn(t, nginx)
	for path, size := range map[string]int{"a%2Fb": 1, "a//b": 0, "a/../b": 1 << 20, "%C3%A9?q=%2f+$": 3 << 20} {
		body := strings.Repeat("x", size)
		got, echo := answer(c, newRequest(t, http.MethodPost, publicOrigin+"/api/echo/"+path, body))
		if got != accepted || !strings.Contains(string(echo), fmt.Sprintf("%x", sha256.Sum256([]byte(body)))) {
			t.Errorf("%d bytes to %s: %s %s", size, path, got, echo)
		}
	}
}

func TestForwardedAddressCountsOnlyFromATrustedProxy(t *testing.T) {
	t.Parallel()
	if runtime.GOOS != "linux" {
		t.Skip("only Linux has a second loopback address by default")
	}
	const proxy, stranger, claimed = "127.0.0.1", "127.0.0.2", "192.0.2.7"
	s := startServer(t, "", "-trusted-proxies", proxy)
	for name, way := range map[string]struct{ from, to, want string }{
		"proxy":          {proxy, s.addr, claimed},
		"stranger":       {stranger, s.addr, stranger},
		"stranger-nginx": {stranger, startDocumentedNginx(t, s), stranger},
	} {
		dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(way.from)}}
		req := newRequest(t, http.MethodGet, "http://"+way.to+"/api/echo/"+name, "")
		req.Header.Set("X-Forwarded-For", claimed)
		expect(t, name, send(&http.Transport{DialContext: dialer.DialContext, DisableKeepAlives: true}, req), missingToken)
		if !strings.Contains(s.Output(), "path=/api/echo/"+name+" addr="+way.want+"\n") {
			t.Errorf("%s was not logged as coming from %s", name, way.want)
		}
	}
}
