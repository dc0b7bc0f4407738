package manualtest

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/clienttransport/browser"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

const tutorial = "docs/tutorial.md"

// A block of the tutorial begins with a comment that names its file.
var tutorialFile = regexp.MustCompile("(?s)```\\w+\n((?://|<!--) (\\S+).*?)```")

// reader is someone who has copied the tutorial's files, with a free port for 8080.
type reader struct {
	t         *testing.T
	dir, addr string
	files     map[string]string
}

func newReader(t *testing.T) *reader {
	rig.Slow(t)
	t.Setenv("OTJWT_SECRETS", core.GenerateSecret())
	r := &reader{t: t, dir: newModule(t), addr: testenv.FreeAddr(t), files: map[string]string{}}
	for _, block := range tutorialFile.FindAllStringSubmatch(read(t, tutorial), -1) {
		r.files[block[2]] = strings.ReplaceAll(block[1], "localhost:8080", r.addr)
	}
	r.save("main.go", "client/main.go", "index.html")
	return r
}

func (r *reader) save(names ...string) {
	for _, name := range names {
		write(r.t, r.dir, name, r.files[name])
	}
}

// insert puts code into main.go, before the given text.
func (r *reader) insert(code, before string) {
	rig.Contains(r.t, r.files["main.go"], before)
	r.files["main.go"] = strings.Replace(r.files["main.go"], before, code+"\n"+before, 1)
	r.save("main.go")
}

func (r *reader) start() *testenv.Process {
	run(r.t, r.dir, "go", "build", "-o", "app.exe")
	return serve(r.t, r.dir, r.addr, filepath.Join(r.dir, "app.exe"))
}

// logIn returns a client that cannot log in again.
func (r *reader) logIn() *http.Client {
	resp, err := http.PostForm("http://"+r.addr+"/login", url.Values{"password": {"correct horse"}})
	rig.OK(r.t, err)
	var grant core.Grant
	rig.OK(r.t, errors.Join(json.NewDecoder(resp.Body).Decode(&grant), resp.Body.Close()))
	transport, err := clienttransport.New(clienttransport.Config{BaseURL: "http://" + r.addr, Grant: &grant, Base: &http.Transport{DisableKeepAlives: true}})
	rig.OK(r.t, err)
	return &http.Client{Transport: transport}
}

func (r *reader) me(client *http.Client) string {
	resp, err := client.Get("http://" + r.addr + "/me")
	if err != nil {
		return err.Error()
	}
	body, err := io.ReadAll(resp.Body)
	rig.OK(r.t, errors.Join(err, resp.Body.Close()))
	return string(body)
}

// quote returns what the first group of pattern matches in page.
func quote(t *testing.T, page, pattern string) string {
	t.Helper()
	match := regexp.MustCompile(pattern).FindStringSubmatch(read(t, page))
	if match == nil {
		t.Fatalf("%s has nothing like %s", page, pattern)
	}
	return match[1]
}

func TestTutorial(t *testing.T) {
	r := newReader(t)
	server := r.start()
	rig.Contains(t, r.me(http.DefaultClient), "missing_token")
	rig.Equal(t, run(t, r.dir, "go", "run", "./client"), "hello, alice")

	client := r.logIn()
	server.Kill()
	r.save("store.go")
	r.insert(quote(t, tutorial, "Add `(.*?)` to the `core.Config`"), "Secrets:")
	http.DefaultClient.CloseIdleConnections()
	server = r.start()
	rig.Contains(t, r.me(client), clienttransport.ErrLoginRequired.Error())

	client = r.logIn()
	rig.Equal(t, r.me(client), "hello, alice")
	server.Kill()
	r.start()
	rig.Equal(t, r.me(client), "hello, alice")
}

// The tutorial's page, and then the manual's sessions page, confirmation and page on another port.
func TestPagesInChromium(t *testing.T) {
	r := newReader(t)
	testenv.Require(t, "node")
	t.Setenv("OTJWT_CHROMIUM", testenv.Require(t, "chromium"))
	if _, err := os.Stat(filepath.Join(root, "clienttransport/browser/node_modules")); err != nil {
		testenv.Missing(t, "node_modules is missing: run `npm ci` in clienttransport/browser")
	}
	elsewhere := httptest.NewServer(http.FileServerFS(browser.Files))
	defer elsewhere.Close()

	r.files["main.go"] += strings.ReplaceAll(quote(t, "docs/server.md", `(?s)(func allowPage.*?\n}\n)`), "https://app.example.com", elsewhere.URL)
	r.insert(quote(t, "docs/server.md", `(r\.Use.*allowPage.*)`), "r.StaticFile(")
	r.insert("SessionEndpoints: true, RecordClients: true, FreshLogin: true,", "Secrets:")
	r.files["main.go"] += `func passwordIsRight(_, password string) bool { return password == "correct horse" }`
	r.insert(quote(t, "docs/sessions.md", `(?s)(r\.POST\("/confirm".*?\n}\))`), "server :=")
	r.insert(`r.GET("/when", func(c *gin.Context) { c.JSON(200, ginotp.Identity(c).LoginTime().UnixMilli()) })`, "server :=")
	r.start()

	t.Setenv("API", "http://"+r.addr)
	t.Setenv("ELSEWHERE", elsewhere.URL)
	rig.Contains(t, run(t, ".", "node", "--test-reporter=tap", "testdata/pages.test.mjs"), "# pass 4")
}
