// Package clienttransport is the client side of one-time JWTs: an
// http.RoundTripper that logs in, signs every request, renews and retries.
//
// Start with [New], and put the [Transport] in an http.Client. [Config] lists
// the four ways to get a session.
//
// Whatever the API answers comes back as a response, a 401 that retrying could
// not cure included; [Refusal] explains it. A login or renewal that fails comes
// back as an error: see [Error] and [ErrLoginRequired].
package clienttransport
