// Otjwt calls APIs that take one-time JWTs from a shell. It keeps one login for
// each server, and either makes signed requests or signs them for curl.
//
// Run "otjwt --help" for its commands. docs/cli.md has an example.
//
// # Passwords
//
// A password is never an argument and is never saved. It comes from a hidden prompt or, if
// standard input is not a terminal, from its first line. The second line is the new
// password or the authenticator's code. CRLF and a byte-order mark are dropped; spaces
// count.
//
// # With curl
//
// request and sign read their flags as curl does. Give curl -g if the URL has brackets or
// braces. The token signs a body of up to 1 MiB; a larger one, up to 256 MiB, goes
// unsigned. Where versions of curl send different bytes, the data is refused: a NUL or a
// lone CR in -d @file, and an empty first piece followed by another. sign never sees curl's
// 401, so after one, use sign --renew.
//
// # Sessions
//
// Tokens are renewed and saved as needed, with the server's clock, so the local one may be
// wrong. When a session ends, a service key logs in again by itself, but not after logout;
// a device key needs "otjwt login". After login_too_old, run "otjwt confirm" and then the
// request again.
//
// A command stays with the login that was saved when it started. If another logs out or
// changes the key while it waits for its body or a password, it makes no call and exits
// with 3. A new login with the same key and no logout does not stop it.
//
// Invocations may run in parallel, and a slow one never undoes a logout, a newer login or a
// confirmation. If a renewal gets 429 or 503 with a Retry-After over 5 s, none renews until
// that has passed, or 5 minutes have; those that need to exit with 5. In hotp mode each
// invocation renews, so the server's limit on renewals limits invocations too.
//
// # Files
//
// Each origin has a directory, such as https_api.example.com_443, in $OTJWT_CONFIG_DIR or
// else in otjwt under [os.UserConfigDir]. For a second account on one server, set
// OTJWT_CONFIG_DIR to another directory.
//
//   - key.json: key_id and the secret key, as clienttransport.KeyFile writes them.
//   - token.json: key_id, clock_offset_ms and the server's grant; optionally a random
//     login_id, and renew_after_ms, the end of a pause in renewals.
//   - server.json: key_kind, endpoint_prefix and allow_http; optionally a random
//     enrollment_id, which a key's successor keeps.
//   - lock: empty; invocations take turns on it.
//
// The JSON files have "version": 1 and are replaced atomically, with mode 0600; on Windows
// they inherit the directory's permissions. Whoever reads them can use the session. A file
// from a newer release is refused. A saved key never gives way to another: run logout
// --forget-key first.
package main
