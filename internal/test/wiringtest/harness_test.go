package wiringtest

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/gofiber/fiber/v2"
	"github.com/gofiber/fiber/v2/middleware/adaptor"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/otjwttest"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

const origin = "https://example.com"

var clock rig.Clock

func init() { gin.SetMode(gin.ReleaseMode) }

// server takes a request's bytes, so that each framework parses them as it would
// from the network.
type server func(request string) answer

type answer struct {
	status int
	header http.Header
	body   string
	code   core.Code
}

func newAnswer(resp *http.Response, err error) answer {
	if err != nil {
		return answer{body: err.Error()}
	}
	body, _ := io.ReadAll(resp.Body)
	var problem wire.Problem
	_ = json.Unmarshal(body, &problem)
	return answer{resp.StatusCode, resp.Header, string(body), problem.Code}
}

// rawRequest takes headers as name, value, name, value.
func rawRequest(method, target, body string, headers ...string) string {
	head := fmt.Sprintf("%s %s HTTP/1.1\r\nHost: example.com\r\nContent-Length: %d\r\n", method, target, len(body))
	for i := 0; i < len(headers); i += 2 {
		if headers[i+1] != "" {
			head += headers[i] + ": " + headers[i+1] + "\r\n"
		}
	}
	return head + "\r\n" + body
}

func serveHTTP(h http.Handler) server {
	return func(request string) (got answer) {
		r, err := http.ReadRequest(bufio.NewReader(strings.NewReader(request)))
		if err != nil {
			return newAnswer(nil, err)
		}
		r.RemoteAddr = "127.0.0.1:1234"
		defer func() {
			if cause := recover(); cause != nil { // as http.Server does
				got.body = fmt.Sprint(cause)
			}
		}()
		recorder := httptest.NewRecorder()
		h.ServeHTTP(recorder, r)
		return newAnswer(recorder.Result(), nil) //nolint:bodyclose // it is in memory
	}
}

func underNetHTTP(app *fiber.App) server { return serveHTTP(adaptor.FiberApp(app)) }

func ownServer(app *fiber.App) server {
	app.Handler() // builds the routes
	return func(request string) answer {
		conn := &memoryConn{in: strings.NewReader(request)}
		_ = app.Server().ServeConn(conn)
		method, _, _ := strings.Cut(request, " ")
		return newAnswer(http.ReadResponse(bufio.NewReader(&conn.out), &http.Request{Method: method})) //nolint:bodyclose // it is in memory
	}
}

type memoryConn struct {
	net.Conn
	in  io.Reader
	out bytes.Buffer
}

func (c *memoryConn) Read(p []byte) (int, error)     { return c.in.Read(p) }
func (c *memoryConn) Write(p []byte) (int, error)    { return c.out.Write(p) }
func (*memoryConn) Close() error                     { return nil }
func (*memoryConn) SetReadDeadline(time.Time) error  { return nil }
func (*memoryConn) SetWriteDeadline(time.Time) error { return nil }
func (*memoryConn) LocalAddr() net.Addr              { return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)} }
func (c *memoryConn) RemoteAddr() net.Addr           { return c.LocalAddr() }

func signerFor(t *testing.T, auth *core.Auth, login core.Login) rig.Signer {
	grant, err := auth.Issue(t.Context(), login)
	rig.OK(t, err)
	return rig.NewSigner(grant, origin, clock.Now)
}

// site is an application that a test has written out.
type site struct {
	*testing.T
	auth  *core.Auth
	log   rig.Log
	serve server
	ran   int // handlers of the application
}

func newSite(t *testing.T, cfg core.Config, build func(*site) server) *site {
	s := &site{T: t}
	cfg.Accounts, cfg.Now, cfg.Logger, cfg.Limits.PasswordKiB = true, clock.Now, s.log.Logger(), 8
	s.auth = otjwttest.NewAuth(t, cfg)
	s.serve = build(s)
	return s
}

func eachSite(t *testing.T, builds map[string]func(*site) server, test func(*site)) {
	for name, build := range builds {
		t.Run(name, func(t *testing.T) { test(newSite(t, core.Config{}, build)) })
	}
}

// These are the application's handler in each framework. It answers with the subject.

func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.ran++
	if id := core.IdentityFrom(r.Context()); id != nil {
		_, _ = io.WriteString(w, id.Subject)
	}
}

func (s *site) gin(c *gin.Context) { s.ServeHTTP(c.Writer, c.Request) }

func (s *site) fiber(c *fiber.Ctx) error {
	s.ran++
	if id := core.IdentityFrom(c.UserContext()); id != nil {
		return c.SendString(id.Subject)
	}
	return nil
}

func (s *site) token(method, target, body string) string {
	return signerFor(s.T, s.auth, core.Login{Subject: "u1", Scopes: []string{"admin"}}).Sign(method, target, body)
}

func (s *site) send(method, target, body, token string, headers ...string) answer {
	return s.serve(rawRequest(method, target, body, append(headers, "Authorization", token)...))
}

func (s *site) signed(method, target, body string) answer {
	return s.send(method, target, body, s.token(method, target, body))
}

func (s *site) expect(got answer, status int) answer {
	s.Helper()
	if got.status != status {
		s.Fatalf("got %d, want %d: %s", got.status, status, got.body)
	}
	return got
}

func (s *site) expectCaller(got answer) {
	s.Helper()
	rig.Equal(s, s.expect(got, 200).body, "u1")
}
