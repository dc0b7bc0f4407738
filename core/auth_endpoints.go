package core

import (
	"context"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/otjwt/otjwt/core/internal/clientaddr"
	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/internal/wire"
)

type methods map[string]handler

func (m methods) allowed() []string { return slices.Sorted(maps.Keys(m)) }

type endpoints struct {
	prefix string
	served map[string]methods // by path
}

func (a *Auth) newEndpoints(cfg *Config) endpoints {
	s, prefix := a.sessions, cfg.EndpointPrefix
	checkDevice := func(ctx context.Context, key KeyRecord, secret []byte, password string) (func(*edit) error, error) {
		return a.accounts().checkDevice(ctx, key, secret, password)
	}
	served := map[string]methods{
		prefix + wire.PathLogin:  {http.MethodPost: s.login(checkDevice)},
		prefix + wire.PathRenew:  {http.MethodPost: s.signed(renewSteps, s.renew)},
		prefix + wire.PathLogout: {http.MethodPost: s.logout},
	}
	if cfg.SessionEndpoints {
		served[prefix+wire.PathSessions] = methods{http.MethodGet: s.signed(accountSteps, s.serveList)}
		served[prefix+wire.PathEndSession] = methods{http.MethodPost: s.signed(accountSteps, s.serveEnd)}
	}
	if cfg.Accounts {
		accounts := a.accounts()
		served[prefix+wire.PathRegister] = methods{http.MethodPost: accounts.register}
		served[prefix+wire.PathKeys] = methods{http.MethodPost: accounts.addDevice, http.MethodGet: s.signed(accountSteps, accounts.listKeys)}
		served[prefix+wire.PathRevoke] = methods{http.MethodPost: accounts.personal(accounts.revoke)}
		served[prefix+wire.PathPassword] = methods{http.MethodPost: accounts.personal(accounts.changePassword)}
		if cfg.FreshLogin {
			served[prefix+wire.PathConfirm] = methods{http.MethodPost: accounts.personal(accounts.confirm)}
		}
	}
	return endpoints{prefix, served}
}

// Endpoints returns the endpoints' paths, such as "/auth/login". An adapter
// routes every method on each of them to [Auth.Serve]. With Config.VerifierKeys there are none.
func (a *Auth) Endpoints() []string { return slices.Sorted(maps.Keys(a.endpoints.served)) }

// Serve answers a request to the endpoint at path, one of [Auth.Endpoints].
func (a *Auth) Serve(ctx context.Context, path string, req *Request) Response {
	if req.IsPreflight() {
		return emptyResponse(http.StatusNoContent)
	}
	methods, on := a.endpoints.served[path]
	if !on {
		return emptyResponse(http.StatusNotFound)
	}
	ctx = clientaddr.With(ctx, a.verifier.clientOf(req))
	in := a.verifier.arrive(req)
	serve, ok := methods[req.Method]
	if !ok {
		allowed := strings.Join(methods.allowed(), ", ")
		response := a.verifier.refuse(ctx, &in, refusal.New(CodeMethodNotAllowed, "this endpoint takes "+allowed)).Response()
		response.Header.Set("Allow", allowed)
		return response
	}
	response, err := serve(ctx, &in)
	if err != nil {
		return a.verifier.refuse(ctx, &in, err).Response()
	}
	return response
}

// endpointSettings names what turns each endpoint on.
var endpointSettings = map[string]string{
	wire.PathLogin: "", wire.PathRenew: "", wire.PathLogout: "",
	wire.PathRegister: "Config.Accounts", wire.PathKeys: "Config.Accounts", wire.PathRevoke: "Config.Accounts", wire.PathPassword: "Config.Accounts",
	wire.PathSessions: "Config.SessionEndpoints", wire.PathEndSession: "Config.SessionEndpoints",
	wire.PathConfirm: "Config.Accounts or Config.FreshLogin",
}

// explain adds to a route's refusal of a request that was meant for an endpoint.
func (e endpoints) explain(why *refusal.Error, path string) error {
	if e.served == nil || why.Code != CodeMissingToken && why.Code != CodeTokenExpired {
		return why
	}
	for name, setting := range endpointSettings {
		if !strings.HasSuffix(path, e.prefix+name) {
			continue
		}
		why.Detail += "; if this was meant for otjwt's endpoint, the server has not called Mount where its middleware can see it"
		if e.served[e.prefix+name] == nil {
			why.Detail += ", and " + setting + " is off"
		} else if name == wire.PathRegister {
			why.Detail += ", or demands scopes for registration"
		}
	}
	return why
}
