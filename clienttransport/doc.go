// Package clienttransport is the client side of one-time JWTs: an
// http.RoundTripper that logs in, signs every request, renews and retries.
//
// Start with [New], and put the [Transport] in an http.Client. [Config] lists
// the four ways to get a session.
//
// Whatever the API answers comes back as a response, a 401 that retrying could
// not cure included; [Refusal] explains it. A login or renewal that fails comes
// back as an error: see [Error] and [ErrLoginRequired].
//
// # Logins
//
// A login is one user's time with the Transport. It lasts through renewals, and through new
// sessions of the same subject. A request belongs to the login that is current when
// RoundTrip is called, before its body is read. So do its retries and the redirects that
// http.Client follows. If that login ends first, the request fails with [ErrLoginRequired].
// The same holds for Sign, SignURL, Renew, Confirm, and the account and session calls.
//
// A login ends at Logout, when Register or AddDevice saves a key, and when a new session
// turns out to be another subject's. What this does not cover:
//
//   - SetPassword, or another key in the KeyStore, ends no session. Call Logout first, and
//     change the KeyStore only after it has returned. Let a Register or AddDevice end first
//     too: if it finds another key there, its own is lost.
//   - A request that has been handed to Base, and what Sign or SignURL has returned, stays
//     the earlier user's until the server has ended that session.
//   - A request that your own code queues or sends again belongs to the login of that
//     moment.
//   - Until its first session, a login without Config.Grant has no subject. Its requests go
//     out as whoever logs in.
//   - Only subjects are compared. A new session of the same subject may have other scopes
//     and claims.
//   - A redirect is tied to its login through Response.Request, which a wrapper around the
//     Transport must leave alone.
//
// # Renewals and retries
//
// The Transport renews in the background at three quarters of a token's life, and requests
// wait for that in its last 2 s. It retries a refusal that it can cure up to three times,
// and learns the server's clock. It waits out a 429 or 503 from a login, renewal or logout
// up to three times, for 0.5 to 5 s each. A route's 503 goes to the caller. After some
// failures it repeats the error for a while rather than ask again:
//
//   - 5 minutes after a login with a password gets invalid_credentials, since wrong
//     passwords lock the key. The same after rate_limited, which an address with many
//     failed logins gets for a wrong password too.
//   - 5 s after any other login gets invalid_credentials.
//   - Retry-After, but at most 5 minutes, after any other 429, or a 503 that asks for more
//     than 5 s.
//   - 5 s after a failed early renewal, and between renewals for a further origin that
//     refuses every token.
//
// Login and SetPassword end the pause after a login, but not that after a renewal. If
// SetPassword comes during a login, that login's failure causes no pause, and waiting
// requests try the new password once.
//
// One login tries at most 4 keys, and a key file has at most 64 KiB. Logout also ends up to
// 16 sessions of earlier logouts that failed. Renew waits 5 s for each further origin's
// clock. In hotp mode, a request waits up to 2 s for an unanswered one that is 64 counters
// back.
//
// # Bodies
//
// A token signs, or covers, a body of up to Config.CoveredBodyBytes, which is held in
// memory. A larger one goes uncovered. So does one of unknown length that has not ended
// after 250 ms, since it may be waiting for the response. An uncovered body is sent again
// only if the request has GetBody.
//
// # Connect and gRPC
//
// connect-go works in the Connect, gRPC and gRPC-Web protocols. For HTTP/2 without TLS, set
// Protocols on the server and on Base. A route's 401 reaches the caller as unauthenticated,
// its 403 as permission_denied, and a 429 or 503 as unavailable. See
// Config.WrapLoginRefusal for a refused login. For that, a refusal of your own Config.Login
// must wrap [ErrLoginRequired] or [ErrInvalidCredentials].
//
// The message of a unary call or server stream is covered. Client and bidirectional streams
// start at once, so theirs are not; but if a route refuses that, a stream that ends within
// 250 ms is sent again, covered. The first 2 MiB of a stream are kept until the server
// answers, so that it can go out again after a renewal or login. One that has sent more by
// then fails. Over HTTP/2, Go's server by default lets less than that in before it refuses.
//
// # Callbacks
//
// Config.Login, the KeyStore, and Base during a login, renewal, logout or registration run
// on a goroutine of the Transport's. If one panics, ends its goroutine or is still running
// 100 ms after Config.Timeout, the call fails with an error that names it. Raise Timeout if
// Login waits for a person.
//
// A callback that ignores its context keeps its goroutine, and the next call may overlap
// it. The session of a grant that comes too late is ended. Register and AddDevice give Save
// a Timeout of its own, even if your context has ended, because the server tells a key
// once.
//
// For your own requests, Base and GetBody run on your goroutine, and only the request's
// context bounds them.
//
// # The key file
//
// [KeyFile] writes {"version": 1, "key_id": …, "key": …}, and leaves a file of a newer
// version alone. A device key is replaced every 30 days, so a copy of the file stops
// working then.
package clienttransport
