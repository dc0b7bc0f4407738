package core_test

import (
	"context"
	"errors"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

// A file's name says which part it belongs to. The others are for all parts.
var parts = []string{"verifier", "sessions", "accounts", "auth"}

func partOf(file string) int {
	return slices.IndexFunc(parts, func(part string) bool { return strings.HasPrefix(file, part) })
}

func TestPartsDependInOneDirection(t *testing.T) {
	names, err := filepath.Glob("*.go")
	rig.OK(t, err)
	positions := token.NewFileSet()
	var files []*ast.File
	for _, name := range names {
		if !strings.HasSuffix(name, "_test.go") {
			file, err := parser.ParseFile(positions, name, nil, 0)
			rig.OK(t, err)
			files = append(files, file)
		}
	}
	// Only this package's own names matter, so an import that is not found does not.
	info := types.Info{Uses: map[*ast.Ident]types.Object{}}
	pkg, _ := (&types.Config{Importer: importer.Default(), Error: func(error) {}}).Check("core", positions, files, &info)
	downward := 0
	for use, object := range info.Uses {
		if object.Pkg() != pkg {
			continue
		}
		from, to := positions.Position(use.Pos()), positions.Position(object.Pos()).Filename
		user, used := partOf(from.Filename), partOf(to)
		_, isType := object.(*types.TypeName)
		switch {
		case user == 0 && to == "store.go":
			t.Errorf("%s: the verifier uses %s", from, object.Name())
		case user >= 0 && user < 3 && strings.HasPrefix(to, "memory_"):
			t.Errorf("%s: a part uses %s of %s", from, object.Name(), to)
		case used == 3 && object.Exported() && object.Name() != "Auth" && (isType || object.Parent() == nil && !isFunc(object)):
			// Auth's files declare the plain values that its methods take, such as Login.
		case from.Filename == "identity.go" && object.Name() == "verifier":
			// An Identity remembers who made it.
		case used > user:
			t.Errorf("%s uses %s of %s", from, object.Name(), to)
		case 0 <= used && used < user:
			downward++
		}
	}
	rig.Equal(t, downward > 50, true)
}

func isFunc(object types.Object) bool {
	_, ok := object.(*types.Func)
	return ok
}

func TestAccountsAreBuiltOnlyWhenNeeded(t *testing.T) {
	with := newWorld(t, core.Config{})
	device := with.register("demo").Key
	w, cfg := with.peer(), with.cfg
	cfg.Accounts = false
	w.open(cfg)
	used := w.WatchAccounts()
	session := w.session(w.serviceKey(core.ServiceKey{Subject: "job"}), "")
	rig.Equal(t, []core.Code{w.use(session), w.renew(&session), w.use(w.signer()), w.postSigned(session, "/logout", nil).code}, slices.Repeat([]core.Code{passed}, 4))
	rig.Equal(t, used(), false)
	// Another server's account can still log in.
	rig.Equal(t, w.use(w.session(device, password)), passed)
	rig.Equal(t, used(), true)
}

func TestStoredChangeWithFailedCleanUpIsToldFromNoChange(t *testing.T) {
	w := newWorld(t, core.Config{})
	subject := w.identity(w.session(w.register("demo").Key, password)).Subject
	w.ledger.broken.Store(new("Drop"))
	err := w.ResetPassword(t.Context(), subject, "another password")
	rig.Is(t, err, core.ErrUnfinished)
	rig.Is(t, err, context.DeadlineExceeded)
	rig.Contains(t, err, "the change is stored")
	rig.Equal(t, w.records(subject).Sessions[0].Ended, true)

	w.store.beforeUpdate.set(func() { panic("the store is down") })
	err = w.Erase(t.Context(), subject)
	rig.Contains(t, err, "the store is down")
	rig.Equal(t, errors.Is(err, core.ErrUnfinished), false)
	rig.Equal(t, w.records(subject).Account != nil, true)
}

func TestMethodsReturnRefusalsAsErrors(t *testing.T) {
	w, ctx := newWorld(t, core.Config{}), t.Context()
	second := func(_ any, err error) error { return err }
	_, _, withCookie := w.IssueWithCookie(ctx, http.Header{}, core.Login{})
	for _, err := range []error{
		second(w.Issue(ctx, core.Login{Scopes: []string{""}})), withCookie, w.EndSession(ctx, ""), w.EndSessions(ctx, ""),
		second(w.CreateServiceKey(ctx, core.ServiceKey{})), second(w.CreateDeviceKey(ctx, "", "")), second(w.Keys(ctx, "")), w.RevokeKey(ctx, "", ""),
		second(w.Account(ctx, "")), w.ResetPassword(ctx, "u1", ""), second(w.ResetKeys(ctx, "", "")), second(w.Export(ctx, "")), w.Erase(ctx, ""),
	} {
		refusal, ok := errors.AsType[*core.Error](err)
		rig.Equal(t, ok && refusal.Status == 400, true)
	}
}
