// Package fiberotp protects Fiber v2 routes with one-time JWTs. For Fiber v3
// there is the module github.com/otjwt/otjwt/fiberotp/fiberv3.
//
// Start with [Mount] and [Middleware]; handlers call [Identity].
//
// By default Fiber parses a multipart body before any middleware runs and
// throws away the bytes that the token covers. [Mount] turns that off. An app
// that does not call Mount sets fiber.Config.DisablePreParseMultipartForm.
//
// # Pitfalls
//
// These hold for package fiberv3 too.
//
//   - Calling c.Request().RequestURI() rewrites the request's target. Mount keeps a copy
//     from before any middleware, so call it even in a service that has no endpoints.
//     Without it, or under adaptor.FiberApp, an earlier call can get a good request
//     refused: use c.OriginalURL().
//   - Fiber has no way to stop a chain. An OnError that calls c.Next(), or an earlier
//     middleware that calls it twice, runs the next handler itself, with no identity.
//   - In Fiber v2, call c.RestartRouting() after changing the path with c.Path. With
//     c.Next(), Fiber may skip a later Use, otjwt's too.
//   - Do not use package nethttp through Fiber's adaptor, which hides the path that Fiber
//     routes.
//   - Prefork starts several processes, so it needs a shared store and ledger. With one in
//     memory, an error is logged at start.
//   - Fiber reads each whole body first, under its own BodyLimit, ReadTimeout and
//     Concurrency, and the token ages meanwhile. It takes only 4 KiB of headers, or 8 KiB
//     in v3, unless you raise ReadBufferSize. With StreamRequestBody, a refused upload is
//     discarded for up to 2 s more, so that the client can read the refusal.
//   - A token signs the body as it was sent, which is c.BodyRaw(). c.Body() decompresses.
package fiberotp
