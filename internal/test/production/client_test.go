package production

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/internal/wire"
)

const (
	password = "a password for tests"
	meURL    = publicOrigin + "/api/me"
)

// account is what a registration leaves with its owner.
type account struct {
	clienttransport.Enrollment
	username string
	keys     clienttransport.KeyStore
}

func tryToRegister(ctx context.Context, via http.RoundTripper, keys clienttransport.KeyStore) (account, error) {
	a := account{username: rand.Text(), keys: keys}
	transport, err := clienttransport.New(clienttransport.Config{BaseURL: publicOrigin, KeyStore: keys, Password: password, Base: via})
	if err == nil {
		a.Enrollment, err = transport.Register(ctx, clienttransport.Registration{Username: a.username})
	}
	return a, err
}

func emptyKeyStore() clienttransport.KeyStore {
	return clienttransport.KeyInMemory(clienttransport.Key{})
}

func register(t *testing.T, via http.RoundTripper) account {
	t.Helper()
	a, err := tryToRegister(t.Context(), via, emptyKeyStore())
	must(t, err)
	return a
}

// client is a clienttransport.Transport with a record of what it has sent.
type client struct {
	account
	*clienttransport.Transport
	wire *tap
}

func (a account) newClient(t *testing.T, via http.RoundTripper, moreOrigins ...string) *client {
	t.Helper()
	c := &client{account: a, wire: &tap{next: via}}
	var err error
	c.Transport, err = clienttransport.New(clienttransport.Config{
		BaseURL: publicOrigin, Origins: moreOrigins, KeyStore: a.keys, Password: password, Base: c.wire,
	})
	must(t, err)
	return c
}

func (a account) logIn(t *testing.T, via http.RoundTripper, moreOrigins ...string) *client {
	t.Helper()
	c := a.newClient(t, via, moreOrigins...)
	must(t, c.Login(t.Context()))
	return c
}

// whoAmI is accepted only if the server names the right subject.
func whoAmI(ctx context.Context, via http.RoundTripper, url, subject string) outcome {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return outcomeOfError(err)
	}
	got, body := answer(via, req)
	var who struct{ Subject string }
	if got == accepted && (json.Unmarshal(body, &who) != nil || who.Subject != subject) {
		return outcome("another subject: " + string(body))
	}
	return got
}

func (c *client) call(ctx context.Context) outcome { return whoAmI(ctx, c, meURL, c.Subject) }

func newRequest(t *testing.T, method, url, body string) *http.Request {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
	must(t, err)
	return req
}

// signed returns a request with a fresh token, for the test to send itself.
func (c *client) signed(t *testing.T, method, url, body string) *http.Request {
	t.Helper()
	req := newRequest(t, method, url, body)
	must(t, c.Sign(req))
	return req
}

func (c *client) signedCall(t *testing.T) *http.Request {
	t.Helper()
	return c.signed(t, http.MethodGet, meURL, "")
}

// loginRequest is one login, without the retries of a Transport.
func loginRequest(t *testing.T, key clienttransport.Key) *http.Request {
	t.Helper()
	factor := wire.Factor{Form: wire.FormEmpty, Time: time.Now().UnixMilli(), Stream: uint64(time.Now().UnixNano())}
	proof := wire.LoginProof(wire.KeyBytes(key), publicOrigin, key.ID(), factor)
	body, err := json.Marshal(wire.LoginRequest{KeyID: key.ID(), Proof: proof.Encode(), Password: password})
	must(t, err)
	return newRequest(t, http.MethodPost, publicOrigin+"/auth/login", string(body))
}

// tap sits below a Transport, where it sees what retries hide from the caller.
type tap struct {
	next http.RoundTripper

	mu   sync.Mutex
	seen []exchange
}

type exchange struct {
	request *http.Request
	began   time.Time
	status  int
}

func (w *tap) RoundTrip(req *http.Request) (*http.Response, error) {
	e := exchange{request: req, began: time.Now()}
	resp, err := w.next.RoundTrip(req)
	if err == nil {
		e.status = resp.StatusCode
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.seen = append(w.seen, e)
	return resp, err
}

// answered returns the exchanges with path that ended in status.
func (w *tap) answered(path string, status int) []exchange {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(w.seen), func(e exchange) bool { return e.request.URL.Path != path || e.status != status })
}

func (w *tap) logins() int { return len(w.answered("/auth/login", http.StatusOK)) }

func (w *tap) renewals() int { return len(w.answered("/auth/renew", http.StatusOK)) }
