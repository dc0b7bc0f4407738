// Package login ends an OIDC, OAuth 2.0, CIBA or SAML login in an otjwt session.
//
// Copy the file for your protocol together with server.go, respond.go, once.go,
// outbound.go and auth_time.go. OIDC and SAML also need attempt.go, OIDC and CIBA
// provider.go, OAuth oauth_config.go, SAML metadata.go, and CIBA backchannel.go and
// poll.go. With oidc_confirm.go, OIDC can ask its users again.
//
// From the example itself, a browser's login needs page.go and web/, and the other two need
// package client. routes.go shows the wiring.
//
// # Subjects and sessions
//
// Subjects are oidc:ISSUER#SUB (OIDC, CIBA, a user's access token), client:ISSUER#ID (a
// client's own token) and saml:ENTITY#NAMEID. A route that demands no scope is open to all
// of them, to a client that holds a user's access token, and to CIBA terminals. Only the
// OAuth login brings scopes of its own.
//
// A session ends after 8 hours, or at SAML's earlier SessionNotOnOrAfter; one from an
// access token ends with that. A failure is {"error": code}: invalid_request,
// login_refused, access_denied, timed_out, rate_limited or unavailable. Its reason goes to
// the log.
//
// # What the provider must offer
//
// It needs response_mode=form_post and client_secret_basic; access tokens by RFC 9068, with
// typ at+jwt, iss, exp, aud, sub, client_id, iat and jti; and persistent SAML names in
// unencrypted assertions. Calls to it need https away from loopback, have a deadline,
// follow no redirect and read at most 1 MiB.
//
// # OIDC and SAML
//
// The provider posts its answer to a page, whose script posts it on and gets the grant. An
// unfinished login is one cookie and takes no room on the server. A browser's second login
// with a provider replaces its unfinished first.
//
// SAML metadata is fetched at the start, and again by the first login after its
// cacheDuration, half the time to its validUntil, or an hour, whichever is shortest. A
// signature that does not verify causes a fetch too, so a new certificate works without a
// restart. Fetches are at least 10 s apart. If one fails, or brings another entityID, the
// old copy serves until its validUntil; after that, logins get unavailable.
//
// # OAuth
//
// The client posts its access token once, as a bearer token: give client.OAuth to
// clienttransport.Config.Login. Check [OAuthConfig]'s IsMachine against a real token of
// each kind. A machine that it misses becomes a user, and a user whom it matches becomes
// the client.
//
// # CIBA
//
// The terminal signs its request with a service key that has [TerminalScope], and shows a
// code that also appears on the user's phone. The server polls for up to 5 minutes while
// the response stays open, and sends a line every 15 s, so proxies must not buffer it. Set
// the transport's Timeout to client.CIBATimeout.
//
// The provider may hold a poll for 30 s. After a timeout, a broken connection, a 5xx or a
// 429, the pause doubles up to 40 s, and is never shorter than interval or Retry-After. The
// call that sends the prompt is not repeated. In 5 minutes a terminal sends 30 prompts and
// a login hint gets 5; 256 logins wait in each process.
//
// # Asking again
//
// Each login takes its time from the provider's auth_time or AuthnInstant. If that is
// missing or over a minute ahead, or the token is a machine's, the time is unknown, and too
// old for any Policy.MaxLoginAge. An OpenID provider need not send auth_time unless you
// register with require_auth_time; the example's local one does not.
//
// After login_too_old, the page posts to the first handler of [OIDC.Confirm] with
// client.fetch, and goes to the URL in the answer, which has max_age=0. The provider
// answers at the usual callback, with a state that begins with "confirm.". The page posts
// that to the second handler, and passes the grant to client.confirmWithGrant. The ID token
// must name the session's user, and its auth_time must be at most 2 minutes old, since a
// provider may ignore max_age and anyone at the browser can remove it. A SAML user logs in
// anew instead, and is not made to authenticate.
//
// # What is not protected
//
//   - A lost ledger. It records used credentials, at most 1,024 of each kind for a subject.
//     Without them an access token can be traded once more until it expires, and so can a
//     SAML assertion, for up to 270 s, with its browser's cookie. Keep access tokens short, or
//     have spend insert into a durable table.
//   - One OAuth client of a user against the others. It can fill their common record of
//     used tokens, and with 64 sessions push out the user's older ones.
//   - An access token that is stolen before it is traded. Whoever comes first gets the
//     session.
//   - A user who approves a CIBA prompt without comparing the code. A user with several
//     login hints has a limit for each.
//   - Floods. A JWT that does not verify makes go-oidc fetch the provider's keys again, one
//     fetch at a time.
//   - Withdrawn provider keys. go-oidc trusts a key until its next fetch. A SAML
//     certificate is trusted for up to an hour more; while the metadata cannot be fetched,
//     until its validUntil, or without end if it has none. Restart after a provider's key
//     has leaked.
//   - Forged SAML metadata. Only https vouches for it.
//   - A lost answer to the last CIBA poll. The provider gives out the tokens once, so the
//     user has to log in again.
package login
