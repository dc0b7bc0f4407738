// Package core issues and verifies one-time JWTs. It makes every decision and
// knows no framework.
//
// Start with [New], then hand the [Auth] to package nethttp, ginotp or
// fiberotp. There are three ways for a client to get in:
//
//   - keep your own login, and end it with [Auth.Issue];
//   - give a machine a key from [Auth.CreateServiceKey];
//   - set Config.Accounts for built-in usernames and passwords.
//
// Handlers find the caller with [IdentityFrom]. The default [Store] and
// [Ledger] live in memory; packages sqlstore and redisledger survive restarts
// and join several servers. A further service can verify with
// Config.VerifierKeys alone. [Auth.Verify], [Auth.Endpoints] and [Auth.Serve]
// are for writing an adapter to another framework.
package core
