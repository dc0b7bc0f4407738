package production

import (
	"crypto/sha256"
	"encoding/json"
	"net/http"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/redis/go-redis/v9"
	"golang.org/x/crypto/chacha20poly1305"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/redisledger"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/test/testenv"
	"github.com/otjwt/otjwt/internal/wire"
)

const reportsOrigin, billingOrigin = "https://reports.test", "https://billing.test"

// estate is an issuer, and two processes of examples/verifier that have only their keys.
type estate struct {
	t        *testing.T
	issuer   *server
	postgres *testenv.PostgreSQL
	redis    *testenv.Redis
	services map[string]*service
}

type service struct {
	*testenv.Process
	addr, keys string
}

func startEstate(t *testing.T) *estate {
	e := &estate{t: t, postgres: testenv.StartPostgreSQL(t), redis: testenv.StartRedis(t), services: map[string]*service{}}
	e.issuer = startServer(t, core.GenerateSecret(), "-postgres", e.postgres.URL, "-redis", redisURL(e.redis.Addr), "-service-origins", reportsOrigin+","+billingOrigin)
	e.deployServices(e.issuer.secrets)
	return e
}

func (e *estate) deployServices(secrets string) {
	for _, origin := range []string{reportsOrigin, billingOrigin} {
		if old := e.services[origin]; old != nil {
			old.Kill()
		}
		printKeys := exec.Command(today.binary(e.t, commandProgram), "verifier-key", origin)
		printKeys.Env = []string{"OTJWT_SECRETS=" + secrets}
		keys, err := printKeys.Output()
		must(e.t, err)
		s := &service{addr: testenv.FreeAddr(e.t), keys: strings.TrimSpace(string(keys))}
		cmd := exec.Command(today.binary(e.t, "examples/verifier"), "-addr", s.addr, "-origin", origin, "-redis", e.redis.Addr)
		cmd.Env = []string{"OTJWT_VERIFIER_KEYS=" + string(keys)}
		s.Process, e.services[origin] = testenv.Start(e.t, cmd), s
		testenv.Eventually(e.t, "the service listens", func() bool { return send(s, newRequest(e.t, http.MethodGet, origin+"/api/me", "")) == missingToken })
	}
}

func (s *service) RoundTrip(req *http.Request) (*http.Response, error) { return sendTo(s.addr, req) }

func (e *estate) RoundTrip(req *http.Request) (*http.Response, error) {
	if s := e.services["https://"+req.URL.Host]; s != nil {
		return s.RoundTrip(req)
	}
	return e.issuer.RoundTrip(req)
}

func (c *client) callAt(t *testing.T, origin string) outcome {
	return whoAmI(t.Context(), c, origin+"/api/me", c.Subject)
}

func TestServiceVerifiesWithoutTheSecretOrTheStore(t *testing.T) {
	t.Parallel()
	e := startEstate(t)
	reports := e.services[reportsOrigin]
	c := register(t, e).logIn(t, e, reportsOrigin, billingOrigin)
	e.postgres.Kill()
	req := c.signed(t, http.MethodGet, reportsOrigin+"/api/me", "")
	expect(t, "at the issuer", send(e.issuer, req), invalidToken)
	expect(t, "at another service", send(e.services[billingOrigin], req), invalidToken)
	expect(t, "at its own", send(reports, req), accepted)
	expect(t, "again", send(reports, req), replayed)
	expect(t, "the issuer's own route", c.call(t.Context()), accepted)
	e.postgres.Restart()
	testenv.Eventually(t, "the store is back", func() bool { return c.Renew(t.Context()) == nil })

	e.redis.Do("SAVE")
	spent := c.signed(t, http.MethodGet, reportsOrigin+"/api/me", "")
	expect(t, "after the snapshot", send(reports, spent), accepted)
	e.redis.Restart()
	expect(t, "a replay after the restore", sendWhenAvailable(t, reports, spent), expired)
	testenv.Eventually(t, "the client renews unnoticed", func() bool { return c.callAt(t, reportsOrigin) == accepted })

	late := c.signed(t, http.MethodGet, reportsOrigin+"/api/me", "")
	must(t, c.Logout(t.Context()))
	expect(t, "after a logout at the issuer", send(reports, late), expired)
}

func TestVerifierKeysChangeWithTheMasterSecret(t *testing.T) {
	t.Parallel()
	e := startEstate(t)
	c := register(t, e).logIn(t, e, reportsOrigin, billingOrigin)
	before, after := e.issuer.secrets, core.GenerateSecret()
	for _, secrets := range []string{before + "," + after, after + "," + before, after} {
		e.deployServices(secrets)
		expect(t, "after the services' deployment", c.callAt(t, reportsOrigin), accepted)
		e.issuer.secrets = secrets
		e.issuer.crashAndRestart()
		expect(t, "with a token from before", send(e, c.signed(t, http.MethodGet, billingOrigin+"/api/me", "")), accepted)
		must(t, e.issuer.command("-reencrypt").Run())
		testenv.Eventually(t, "the client renews", func() bool { return c.Renew(t.Context()) == nil })
		expect(t, "with a new token", send(e, c.signed(t, http.MethodGet, billingOrigin+"/api/me", "")), accepted)
	}
	rig.Equal(t, c.wire.logins(), 1)
}

// The intruder has a service's key, a request that came to it, and all of Redis. It
// reads and makes boxes as docs/protocol.md describes them.
func TestBrokenIntoServiceSignsNothingThatOthersAccept(t *testing.T) {
	t.Parallel()
	e, ctx := startEstate(t), t.Context()
	c := register(t, e).logIn(t, e, reportsOrigin)
	seen := strings.TrimPrefix(c.signed(t, http.MethodGet, reportsOrigin+"/api/me", "").Header.Get("Authorization"), "OTJWT ")
	unsigned, claims := seen[:strings.LastIndexByte(seen, '.')], jwt.MapClaims{}
	_, _, err := jwt.NewParser().ParseUnverified(unsigned+".", claims)
	must(t, err)
	token := core.TokenRef{Session: claims["sid"].(string)[:22], Token: claims["jti"].(string)}
	key, _ := wire.Decode(strings.Split(e.services[reportsOrigin].keys, ".")[2])
	key = key[:32]
	aead, err := chacha20poly1305.NewX(key)
	must(t, err)
	nonce := []byte(token.Token + "\x00\x00")

	client := redis.NewClient(&redis.Options{Addr: e.redis.Addr})
	defer func() { _ = client.Close() }()
	ledger, err := redisledger.New(ctx, client, redisledger.Config{})
	must(t, err)
	boxName := func(holder, origin string) string {
		sum := sha256.Sum256(wire.Fields(holder, origin))
		return wire.Encode(sum[:])[:6]
	}
	names := []string{boxName("service", reportsOrigin), boxName("service", billingOrigin), boxName("own", publicOrigin)}
	boxes, err := ledger.Boxes(ctx, time.Now(), token, names)
	must(t, err)
	plain, err := aead.Open(nil, nonce, boxes[0][1:], []byte(unsigned))
	must(t, err)
	for _, other := range boxes[1:] {
		_, err := aead.Open(nil, nonce, other[1:], []byte(unsigned))
		rig.Contains(t, err, "authentication failed")
	}
	seed, jwt0 := [32]byte(plain), unsigned+"."+wire.Encode(plain[32:64])

	loot := string(plain) + string(key)
	for _, name := range client.Keys(ctx, "*").Val() {
		for field, value := range client.HGetAll(ctx, name).Val() {
			loot += name + field + value
		}
	}
	rig.Contains(t, loot, token.Token)
	clientKey := wire.KeyBytes(c.Key)
	homeSeed := wire.Seed(clientKey, publicOrigin, jwt0)
	rig.Lacks(t, loot, string(clientKey[:16]), wire.Encode(clientKey)[:20], string(homeSeed[:16]), e.issuer.secrets[:20])

	factor := func() wire.Factor { return rig.Signer{Now: time.Now}.Factor(wire.FormEmpty) }
	try := func(signer wire.Signer, method, origin, path string) outcome {
		req := newRequest(t, method, origin+path, "")
		req.Header.Set("Authorization", signer.Authorization(signer.Sign(factor(), wire.ParseTarget(method, path))))
		return send(e, req)
	}
	expect(t, "at the service itself", try(wire.SignerFromSeed(seed, jwt0), http.MethodGet, reportsOrigin, "/api/me"), accepted)
	tryElsewhere := func() {
		for _, target := range [][3]string{
			{http.MethodGet, billingOrigin, "/api/me"}, {http.MethodGet, publicOrigin, "/api/me"}, {http.MethodGet, publicOrigin, "/auth/keys"},
			{http.MethodPost, publicOrigin, "/auth/renew"}, {http.MethodPost, publicOrigin, "/auth/logout"}, {http.MethodPost, publicOrigin, "/auth/password"},
		} {
			for _, signer := range []wire.Signer{wire.SignerFromSeed(seed, jwt0), wire.NewSigner(seed[:], target[1], jwt0), wire.NewSigner(key, target[1], jwt0)} {
				expect(t, target[1]+target[2], try(signer, target[0], target[1], target[2]), invalidToken)
			}
		}
	}
	tryElsewhere()
	for _, secret := range [][]byte{seed[:], key} {
		body, _ := json.Marshal(wire.LoginRequest{KeyID: c.Key.ID(), Password: password, Proof: wire.LoginProof(secret, publicOrigin, c.Key.ID(), factor()).Encode()})
		expect(t, "a login", send(e, newRequest(t, http.MethodPost, publicOrigin+"/auth/login", string(body))), badCredentials)
	}

	// It writes its own box under the others' names.
	must(t, ledger.Drop(ctx, token.Session))
	must(t, ledger.Admit(ctx, time.Now(), token, time.Hour))
	must(t, ledger.PutBoxes(ctx, time.Now(), token, map[string][]byte{names[1]: boxes[0], names[2]: boxes[0]}))
	tryElsewhere()
	expect(t, "the owner", c.call(ctx), accepted)
}
