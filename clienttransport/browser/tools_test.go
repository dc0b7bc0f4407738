package browser_test

import (
	"io"
	"net/http"
	"os"
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/testenv"
	"github.com/otjwt/otjwt/nethttp"
)

func TestNodeAnonymous(t *testing.T) {
	runNode(t, "node-anonymous", "OTJWT_FIXTURES="+startFixtures(t))
}

func TestChromiumSign(t *testing.T) {
	track(t, "recipes/upload.js")
	runNode(t, "chromium-sign", requireChromium(t), "OTJWT_FIXTURES="+startFixtures(t))
}

func TestFirefox(t *testing.T) {
	firefox := testenv.Require(t, "firefox-esr")
	requireRecipes(t)
	const webSocket = "NODE_OPTIONS=--experimental-websocket" // for Node 20
	runNode(t, "firefox", webSocket, "OTJWT_FIREFOX="+firefox, "OTJWT_FIXTURES="+startFixtures(t))
}

func TestRecipes(t *testing.T) {
	chromium := requireChromium(t)
	testenv.Require(t, "npm")
	requireRecipes(t)
	runNode(t, "recipes", chromium, "OTJWT_FIXTURES="+startFixtures(t), "OTJWT_VITE_ADDR="+testenv.FreeAddr(t))
}

func requireRecipes(t *testing.T) {
	t.Helper()
	testenv.Require(t, "node")
	if _, err := os.Stat("recipes/node_modules"); err != nil {
		testenv.Missing(t, "node_modules is missing: run `npm ci` in clienttransport/browser/recipes")
	}
	for _, path := range []string{"recipes/package-lock.json", "recipes/upload.js", "recipes/vite", "recipes/swagger", "../../docs/openapi.yaml"} {
		track(t, path)
	}
}

// addToolRoutes serves the recipes, and a route that anybody may call.
func (f *fixture) addToolRoutes(mux *http.ServeMux) {
	for prefix, dir := range map[string]string{
		"/recipes/": "recipes", "/swagger-ui/": "recipes/node_modules/swagger-ui-dist", "/docs/": "../../docs",
	} {
		mux.Handle(prefix, http.StripPrefix(prefix, http.FileServer(http.Dir(dir))))
	}
	optional := nethttp.MiddlewareWith(f.auth, nethttp.Options{Policy: core.Policy{Optional: true}})
	mux.Handle("/api/optional", optional(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		caller := "nobody"
		if id := nethttp.Identity(r); id != nil {
			caller = id.Subject
		}
		f.count("served " + caller)
		body, _ := io.ReadAll(r.Body)
		w.Header().Set("Cache-Control", "no-store")
		reply(w, []string{caller, string(body)})
	})))
}
