// Package nethttp protects net/http handlers, and so chi, Echo and other
// routers built on them, with one-time JWTs.
//
// Start with [Mount] or [MountEcho], and [Middleware]; handlers call [Identity].
//
// # Pitfalls
//
//   - Set the server's ReadTimeout. Behind a ResponseWriter wrapper without Unwrap, nothing
//     else cuts off a stalled body, though it is refused if it ends late.
//   - Around a ServeMux, the middleware asks the mux where the endpoints are. It cannot ask
//     anything else, so there it answers their exact paths as soon as Mount has been called
//     on any router with that Auth. To keep the endpoints off a second listener, wrap its
//     ServeMux directly, or give it an Auth of its own with the same secrets, store and
//     ledger.
//   - On a ServeMux, Mount takes POST and OPTIONS on each path, and GET on /auth/keys and
//     /auth/sessions. Other methods get the protocol's 405 if Host is that of an origin,
//     and else whatever the mux gives.
//   - Put h2c.NewHandler outside the middleware, which declines an upgrade to HTTP/2.
//   - A middleware that demands scopes applies them to /auth/register too. But an earlier
//     otjwt middleware answers a stranger's registration unless it can see the later one,
//     and it cannot see one that a function of yours calls. That holds for every adapter,
//     so restrict registration in core.Config.AuthorizeRegistration.
package nethttp
