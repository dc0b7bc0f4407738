// Package forward passes a verified caller on to the services behind an API, in any
// language. They get an assertion: a short ES256 JWT that stock libraries verify.
//
// Start with [NewTransport], for a handler's own calls, or [NewProxy], for a gateway,
// and serve [JWKS]. An assertion is a bearer token, for the inside of your own network.
//
// For a queue or gRPC, [core.Auth.Assert] gives an assertion's text. All of this needs the
// master secret, so a service that only verifies cannot do it.
//
// # What the proxy does
//
//   - It forwards target and body as they were signed. It cleans no path and ignores
//     StripPrefix, so the service must check scopes for its own routes. It escapes a
//     backslash or space, which a service might take for a separator.
//   - It removes the one-time token, also from Referer, otjwt's cookie, and any assertion
//     that the client sent.
//   - It sets X-Forwarded-For, -Host and -Proto from Config.TrustedProxies and
//     Config.Origins. It removes the client's other headers of that kind, such as X-Real-IP
//     and X-Original-URL, and answers 400 to one that overrides the method.
//   - It passes streams and WebSockets, and cuts them when their session ends: at most a
//     second later than [core.Auth.SessionContext] says.
//   - It passes a service's 401 without any OTJWT challenge, so that no client sends the
//     request again. A service cannot set otjwt's cookie, and its 1xx answers are dropped.
//   - It does not forward TRACE, CONNECT, upgrades other than WebSocket, or CORS
//     preflights. Put CORS middleware before it.
//
// # What is not protected
//
//   - Host is not signed, so it chooses which of several origins X-Forwarded-Host names.
//   - ";" and "%3B" in a path share a signature, which matters to a service that reads path
//     parameters.
//   - A service's Clear-Site-Data reaches the browser, and can erase its device key.
//   - A leaked master secret signs assertions until it has left Config.Secrets and the
//     services have fetched the JWKS again. They may cache that for five minutes; keyfunc
//     fetches it hourly, and for an unknown key at most every five minutes.
package forward
