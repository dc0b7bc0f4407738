package adaptertest

import (
	"context"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

// proxy ends TLS at addr and forwards to the site with another Host. It strips
// /stripped, and turns /changed into /api. It returns a transport that trusts it.
type proxy func(s *site, addr string) http.RoundTripper

const nginxConfig = `daemon off; master_process off; pid nginx.pid; error_log stderr notice;
events {}
http {
	access_log off; client_max_body_size 10m;
	client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
	server {
		listen %s ssl http2; ssl_certificate tls.pem; ssl_certificate_key tls.pem;
		proxy_http_version 1.1;
		proxy_set_header Host backend.internal;
		proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
		location / { proxy_pass %[2]s; }
		location /stripped/ { proxy_pass %[2]s/; }
		location /changed/ { proxy_pass %[2]s/api/; }
	}
}`

func nginx(s *site, addr string) http.RoundTripper {
	program := testenv.Require(s, "nginx")
	donor := httptest.NewUnstartedServer(nil) // of a certificate, and a client that trusts it
	donor.EnableHTTP2 = true
	donor.StartTLS()
	s.Cleanup(donor.Close)
	key, err := x509.MarshalPKCS8PrivateKey(donor.TLS.Certificates[0].PrivateKey)
	rig.OK(s, err)
	dir := s.TempDir()
	rig.OK(s, errors.Join(
		os.WriteFile(filepath.Join(dir, "nginx.conf"), fmt.Appendf(nil, nginxConfig, addr, s.url), 0o600),
		os.WriteFile(filepath.Join(dir, "tls.pem"), append(
			pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: donor.Certificate().Raw}),
			pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...), 0o600),
	))
	testenv.Start(s, exec.Command(program, "-p", dir, "-c", "nginx.conf", "-e", "stderr")).WaitForOutput("getrlimit")
	return donor.Client().Transport
}

func reverseProxy(s *site, addr string) http.RoundTripper {
	server := httptest.NewUnstartedServer(&httputil.ReverseProxy{Transport: s.raw, Rewrite: func(r *httputil.ProxyRequest) {
		path := strings.TrimPrefix(r.In.URL.EscapedPath(), "/stripped")
		path = strings.NewReplacer("/changed/", "/api/", "$", "%24").Replace(path)
		r.Out.URL.Scheme, r.Out.URL.Host, r.Out.Host, r.Out.URL.Opaque = "http", s.addr, "backend.internal", path
		r.Out.URL.RawQuery = r.In.URL.RawQuery // else a query that Go cannot parse is rewritten
		r.SetXForwarded()
	}})
	l, err := net.Listen("tcp", addr)
	rig.OK(s, errors.Join(err, server.Listener.Close()))
	server.Listener, server.EnableHTTP2 = l, true
	server.StartTLS()
	s.Cleanup(server.Close)
	return server.Client().Transport
}

func (u suite) TestBehindNginx(t *testing.T) { u.testBehind(t, nginx) }

func (u suite) TestBehindReverseProxy(t *testing.T) { u.testBehind(t, reverseProxy) }

func (u suite) testBehind(t *testing.T, startProxy proxy) {
	u.eachFramework(t, func(t *testing.T, f Framework) {
		behind := func(cfg core.Config) (s *site, public string, base http.RoundTripper) {
			addr := testenv.FreeAddr(t)
			public = "https://" + addr
			if cfg.Origins == nil {
				cfg.Origins = []string{public}
			}
			s = start(t, f.App, cfg)
			return s, public, startProxy(s, addr)
		}

		var refusals atomic.Int64
		s, public, base := behind(core.Config{OnEvent: countEvents(core.EventRefusal, &refusals)})
		client := s.transport(public, clienttransport.Config{Base: base})
		s.checkOddRequests(client, public)
		rig.OK(t, client.Renew(t.Context()))
		rig.Equal(t, do(client, s.request(get, public+"/api/x", "")).ProtoMajor, 2)

		s.expect(do(client, s.request(get, public+"/changed/x", "")), core.CodeInvalidToken)
		rig.Equal(t, refusals.Load(), 1)
		rig.Contains(t, s.log.String(), "origins="+public, "method=GET", "path=/api/x")

		lured := s.signer()
		lured.Origin = "https://other.example"
		for signer, want := range map[*rig.Signer]core.Code{&lured: core.CodeInvalidToken, new(s.signer()): passed} {
			for url, via := range map[string]http.RoundTripper{public: base, s.url: s.raw} {
				req := s.request(get, url+"/api/x", "", "Authorization", signer.Sign(get, "/api/x", ""),
					"X-Forwarded-Host", "other.example", "X-Forwarded-Proto", "https", "X-Forwarded-Prefix", "/p", "Forwarded", "host=other.example")
				req.Host = "other.example"
				s.expect(do(via, req), want)
			}
		}

		s, public, base = behind(core.Config{StrippedPrefix: "/stripped/"})
		client = s.transport(public+"/stripped", clienttransport.Config{Base: base})
		for _, path := range []string{"/api/x?q=%26", "/api/é%20$(1)"} {
			s.expect(do(client, s.request(post, public+"/stripped"+path, "body")), passed)
		}
		rig.OK(t, client.Renew(t.Context()))

		refusals.Store(0)
		s, public, base = behind(core.Config{Origins: []string{"https://typo.example"}, OnEvent: countEvents(core.EventRefusal, &refusals)})
		s.expect(do(s.transport(public, clienttransport.Config{Base: base}), s.request(get, public+"/api/x", "")), core.CodeInvalidToken)
		rig.Equal(t, refusals.Load(), 1)
		rig.Contains(t, s.log.String(), "origins=https://typo.example")
	})
}

func (u suite) TestGETOnADroppedConnectionIsSignedAgain(t *testing.T) {
	u.eachFramework(t, func(t *testing.T, f Framework) {
		s := start(t, f.App, core.Config{Origins: []string{"http://localhost"}})
		faulty := testenv.StartProxy(t, s.addr)
		s.raw.DialContext = func(ctx context.Context, network, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, faulty.Addr)
		}
		client := s.transport(s.origin, clienttransport.Config{})
		s.expect(do(client, s.request(get, s.origin+"/api/first", "")), passed)
		faulty.DropReply("/api/second") // net/http then sends the same bytes again
		s.expect(do(client, s.request(get, s.origin+"/api/second", "")), passed)
		rig.Contains(t, s.log.String(), "token_replayed")
	})
}

func (u suite) TestPOSTRepeatedByAProxyRunsOnce(t *testing.T) {
	u.eachFramework(t, func(t *testing.T, f Framework) {
		repeater := httptest.NewUnstartedServer(nil)
		public := "http://" + repeater.Listener.Addr().String()
		s := start(t, f.App, core.Config{Origins: []string{public}})
		repeater.Config.Handler = &httputil.ReverseProxy{
			Rewrite: func(*httputil.ProxyRequest) {},
			Transport: rig.RoundTripFunc(func(r *http.Request) (*http.Response, error) {
				body, _ := io.ReadAll(r.Body)
				s.send(post, r.URL.Path, string(body), r.Header.Get("Authorization"))
				return s.raw.RoundTrip(s.request(post, r.URL.Path, string(body), "Authorization", r.Header.Get("Authorization")))
			}),
		}
		repeater.Start()
		defer repeater.Close()
		resp, err := s.transport(public, clienttransport.Config{}).RoundTrip(s.request(post, public+"/api/x", "body"))
		rig.OK(t, err)
		defer func() { _ = resp.Body.Close() }()
		rig.Is(t, clienttransport.Refusal(resp), clienttransport.ErrTokenReplayed)
		rig.Equal(t, s.handled.Load(), 1)
	})
}
