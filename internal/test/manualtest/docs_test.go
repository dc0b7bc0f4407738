package manualtest

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/internal/test/rig"
)

var (
	goBlock     = regexp.MustCompile("(?s)(?:<!-- from (\\S+) -->\n)?```go\n(.*?)```")
	quotation   = regexp.MustCompile("(?s)<!-- from (\\S+) -->\n```\\w+\n(.*?)```")
	link        = regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`)
	code        = regexp.MustCompile("(?s)```.*?```|`[^`]*`")
	heading     = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInSlug   = regexp.MustCompile(`[^a-z0-9 _-]`)
	testName    = regexp.MustCompile("`((?:Test|Fuzz|Benchmark)[A-Z]\\w+)")
	browserTest = regexp.MustCompile("`([\\w-]+\\.test\\.js)`")
	declared    = regexp.MustCompile(`(?m)^\s*(\w+(?:, \w+)*) :=.*$`)
)

func pages(t *testing.T) []string {
	names, err := fs.Glob(os.DirFS(root), "docs/*.md")
	rig.OK(t, err)
	rig.Contains(t, names, "docs/protocol.md")
	return append(names, "README.md", "SECURITY.md")
}

// scope declares what the snippets take for granted.
const scope = `package main

import (
	"context"
	"database/sql"
	"errors"
	"log"
	"net/http"
	"os"
	"testing"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/redis/go-redis/v9"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/otjwttest"
	"github.com/otjwt/otjwt/core/redisledger"
	"github.com/otjwt/otjwt/core/sqlstore"
	"github.com/otjwt/otjwt/ginotp"
	"github.com/otjwt/otjwt/nethttp/forward"
)

type Claims struct{ Tenant string }

var (
	auth            *core.Auth
	banned          func(string) bool
	c               *gin.Context
	cfg             core.Config
	client          *http.Client
	ctx             context.Context
	key             clienttransport.Key
	ledger          core.Ledger
	password        string
	passwordIsRight func(subject, password string) bool
	r               *gin.Engine
	t               *testing.T
	transport       *clienttransport.Transport
)

func main() {}
`

func TestSnippetsCompile(t *testing.T) {
	source := scope
	for _, page := range pages(t) {
		for _, block := range goBlock.FindAllStringSubmatch(read(t, page), -1) {
			if block[1] != "" || page == tutorial {
				continue
			}
			// A snippet may leave its results unused.
			code, uses := block[2], ""
			for _, match := range declared.FindAllStringSubmatch(code, -1) {
				for name := range strings.SplitSeq(match[1], ", ") {
					if strings.HasPrefix(strings.TrimLeft(match[0], "\n"), "\t") {
						code = strings.Replace(code, match[0], match[0]+"\n_ = "+name, 1)
					} else {
						uses += "_ = " + name + "\n"
					}
				}
			}
			source += "func _() {\n" + code + uses + "}\n"
		}
	}
	rig.Equal(t, strings.Count(source, "func _()") >= 20, true)
	build(t, source)
}

// A block that is marked as coming from a file is there, paragraph by paragraph.
func TestQuotedCodeIsTheTestedCode(t *testing.T) {
	flatten := func(code string) string {
		lines := slices.DeleteFunc(strings.Split(code, "\n"), func(line string) bool { return strings.HasPrefix(line, "//") })
		return strings.Join(strings.Fields(strings.Join(lines, " ")), " ")
	}
	quoted := 0
	for _, page := range pages(t) {
		for _, block := range quotation.FindAllStringSubmatch(read(t, page), -1) {
			quoted++
			for paragraph := range strings.SplitSeq(block[2], "\n\n") {
				if !strings.Contains(flatten(read(t, block[1])), flatten(paragraph)) {
					t.Errorf("%s quotes what is not in %s:\n%s", page, block[1], paragraph)
				}
			}
		}
	}
	rig.Equal(t, quoted >= 2, true)
}

func TestLinksLeadSomewhere(t *testing.T) {
	for _, page := range pages(t) {
		for _, match := range link.FindAllStringSubmatch(code.ReplaceAllString(read(t, page), ""), -1) {
			target := page
			if match[1] != "" {
				target = path.Join(path.Dir(page), match[1])
			}
			if _, err := fs.Stat(os.DirFS(root), target); err != nil {
				t.Errorf("%s: %v", page, err)
			} else if match[2] != "" && !slices.ContainsFunc(heading.FindAllStringSubmatch(read(t, target), -1), func(h []string) bool {
				return strings.ReplaceAll(notInSlug.ReplaceAllString(strings.ToLower(h[1]), ""), " ", "-") == match[2]
			}) {
				t.Errorf("%s: %s has no heading %s", page, target, match[2])
			}
		}
	}
}

func TestNamedTestsExist(t *testing.T) {
	var tests strings.Builder
	rig.OK(t, fs.WalkDir(os.DirFS(root), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && (entry.Name() == "node_modules" || entry.Name() == ".git") && entry.IsDir() {
			return fs.SkipDir
		}
		if strings.HasSuffix(name, "_test.go") || strings.HasPrefix(name, "internal/test/adaptertest/") {
			tests.WriteString(strings.ReplaceAll(read(t, name), "func (u suite) ", "func "))
		}
		return err
	}))
	for _, page := range pages(t) {
		for _, match := range browserTest.FindAllStringSubmatch(read(t, page), -1) {
			rig.Contains(t, read(t, "clienttransport/browser/test/"+match[1]), "test(")
		}
		for _, match := range testName.FindAllStringSubmatch(read(t, page), -1) {
			if !strings.Contains(tests.String(), "func "+match[1]+"(") {
				t.Errorf("%s names %s, which does not exist", page, match[1])
			}
		}
	}
}

func TestPagesForNewcomersHaveNoNotationOrTestNames(t *testing.T) {
	notation := regexp.MustCompile(`JWT[⁰ⁱ]|\bK\b`)
	for _, page := range pages(t) {
		text := read(t, page)
		if found := testName.FindString(text); found != "" && page != "docs/threat-model.md" {
			t.Errorf("%s names %s: claims and their tests belong in the threat model", page, found)
		}
		if found := notation.FindString(text); found != "" && page != "docs/threat-model.md" && page != "docs/protocol.md" {
			t.Errorf(`%s says %s: outside the protocol and the threat model, say "login token" or "key"`, page, found)
		}
	}
}

func TestEveryCodeIsExplained(t *testing.T) {
	codes := regexp.MustCompile(`Code = "(\w+)"`).FindAllStringSubmatch(read(t, "core/protocol/code.go"), -1)
	rig.Equal(t, len(codes) > 10, true)
	for _, code := range codes {
		rig.Contains(t, read(t, "docs/troubleshooting.md"), "| `"+code[1]+"` |")
		rig.Contains(t, read(t, "docs/protocol.md"), "`"+code[1]+"`")
	}
}
