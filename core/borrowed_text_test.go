package core_test

import (
	"testing"
	"unsafe"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

// lender hands out strings as Fiber does: their memory is used again after the handler.
type lender [][]byte

func (l *lender) text(s string) string {
	buffer := []byte(s)
	*l = append(*l, buffer)
	return unsafe.String(unsafe.SliceData(buffer), len(buffer)) //nolint:gosec // the point of the test
}

func (l *lender) reuse() {
	for _, buffer := range *l {
		for i := range buffer {
			buffer[i] = 'x'
		}
	}
}

// newPlainWorld has the default store, without a wrapper that would copy for it.
func newPlainWorld(t *testing.T) *world {
	w := newWorld(t, core.Config{FreshLogin: true, RecordRenewals: true})
	cfg := w.cfg
	cfg.Store = nil
	w.open(cfg)
	return w
}

func TestBorrowedSubjectHidesNoSession(t *testing.T) {
	for name, call := range map[string]func(w *world, subject, id string) error{
		"ExpireTokens":     func(w *world, subject, _ string) error { return w.ExpireTokens(w.Context(), subject) },
		"SetRights":        func(w *world, subject, id string) error { return w.SetRights(w.Context(), subject, id, tenant("b")) },
		"RevokeSession":    func(w *world, subject, _ string) error { return w.RevokeSession(w.Context(), subject, "unknown") },
		"EndOtherSessions": func(w *world, subject, id string) error { return w.EndOtherSessions(w.Context(), subject, id) },
	} {
		t.Run(name, func(t *testing.T) {
			var request lender
			w := newPlainWorld(t)
			s := w.signer()
			rig.OK(t, call(w, request.text("u1"), w.identity(s).SessionID))
			request.reuse()
			rig.OK(t, w.EndSessions(t.Context(), "u1"))
			rig.Equal(t, w.use(s), core.CodeSessionEnded)
		})
	}
}

func TestBorrowedTextDoesNotChangeWhatIsStored(t *testing.T) {
	var request lender
	w := newPlainWorld(t)
	scope := func() []string { return []string{request.text("read")} }
	issued, changed := w.issue(core.Login{Subject: request.text("u1"), Label: request.text("kiosk"), Scopes: scope()}), w.signer()
	key := w.serviceKey(core.ServiceKey{Subject: request.text("u1"), Label: request.text("job"), Scopes: scope()})
	rig.OK(t, w.SetRights(t.Context(), request.text("u1"), w.identity(changed).SessionID, core.Rights{Scopes: scope()}))
	rig.OK(t, w.ExpireTokens(t.Context(), request.text("u1")))
	request.reuse()
	for _, s := range []rig.Signer{issued, changed, w.session(key, "")} {
		rig.Equal(t, w.renew(&s), passed)
		rig.Equal(t, w.rightsOf(s), "[read]")
	}
	export, err := w.Export(t.Context(), "u1")
	rig.OK(t, err)
	rig.Contains(t, toJSON(export), `"kiosk"`, `"job"`)
}
