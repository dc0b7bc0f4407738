package fastbridge

import (
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/otjwt/otjwt/internal/setup"
)

// ProbePath is where Mount puts an empty app on a group: a group does not tell its
// app, but one that is mounted on it is told. The path has no routes. It only has to
// differ from where applications mount theirs.
const ProbePath = "/.otjwt"

// Prepare makes server keep the bytes that a token covers.
func Prepare(server *fasthttp.Server) {
	// Handlers can still call FormFile and MultipartForm, which then parse on demand.
	server.DisablePreParseMultipartForm = true
	server.Handler = keepLine(server.Handler)
}

// CheckPrefork is for a server that forks. It complains of state in memory.
func CheckPrefork(facts *setup.Facts) {
	if len(facts.InMemory) == 0 {
		return
	}
	facts.Prefork.Do(func() {
		facts.Logger.Error("otjwt: Fiber's Prefork starts several processes, and each would know only its own sessions: "+
			"turn Prefork off, or share a store (sqlstore) and a ledger (redisledger)", "in_memory", strings.Join(facts.InMemory, " "))
	})
}
