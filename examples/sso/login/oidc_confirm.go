package login

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"golang.org/x/oauth2"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/nethttp"
)

const (
	// confirmPrefix begins a confirmation's state. The provider answers at the
	// same URL as for a login, and by this the page there tells the two apart.
	confirmPrefix = "confirm."
	// confirmWithin allows for the way back from the provider, and for its clock.
	confirmWithin = 2 * time.Minute
)

// Confirm returns the two handlers that have a session's user authenticate again.
// Both take signed POSTs, and Config.Auth needs FreshLogin. start answers with
// {"url": …}, where the page sends the browser. finish trades the provider's answer
// for the grant of Auth.Confirm.
func (o *OIDC) Confirm() (start, finish http.Handler) {
	protect := nethttp.Middleware(o.server.cfg.Auth)
	return protect(http.HandlerFunc(o.startConfirm)), protect(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		grant, err := o.finishConfirm(w, r)
		o.server.respond(w, r, grant, err)
	}))
}

// confirmation binds state, nonce and verifier to the session that signed r, so no
// other can finish what it began. Its cookie leaves an unfinished login's alone.
func (o *OIDC) confirmation(r *http.Request) flow {
	return flow{cookie: confirmPrefix + o.provider.Issuer, statePrefix: confirmPrefix, session: nethttp.Identity(r).SessionID}
}

func (o *OIDC) startConfirm(w http.ResponseWriter, r *http.Request) {
	if !strings.HasPrefix(nethttp.Identity(r).Subject, subjectPrefix("oidc", o.provider.Issuer)) {
		o.server.fail(w, r, refuse(errors.New("the session's user is not one of this provider's")))
		return
	}
	location := o.begin(w, o.confirmation(r), oauth2.SetAuthURLParam("max_age", "0"))
	setHeaders(w, "application/json")
	_ = json.NewEncoder(w).Encode(map[string]string{"url": location})
}

func (o *OIDC) finishConfirm(w http.ResponseWriter, r *http.Request) (core.Grant, error) {
	s, caller := o.server, nethttp.Identity(r)
	subject, at, err := o.redeem(w, r, o.confirmation(r))
	// A provider may ignore max_age, and whoever is at the browser can take it out of the URL.
	switch age := s.cfg.Now().Sub(at); {
	case err != nil:
		return core.Grant{}, err
	case subject != caller.Subject:
		return core.Grant{}, refuse(errors.New("another user signed in at the provider"))
	case at.Equal(unknownTime):
		return core.Grant{}, refuse(errors.New("the ID token has no usable auth_time"))
	case age > confirmWithin:
		return core.Grant{}, refuse(fmt.Errorf("the provider did not ask again: auth_time is %v old", age.Round(time.Second)))
	}
	grant, err := s.cfg.Auth.Confirm(r.Context(), subject, caller.SessionID, at)
	if errors.Is(err, core.ErrNotFound) {
		err = refuse(errors.New("the session has ended meanwhile"))
	}
	return grant, err
}
