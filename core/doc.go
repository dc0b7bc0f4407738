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
//
// The rest of this comment is reference for operators. A login token is the JWT that a
// client keeps and makes its one-time tokens from. A body is covered if its token signs it.
// Figures hold for the defaults of [Config] and [Limits].
//
// # Several servers
//
// Servers that share a store must share the ledger and the secrets too. With a memory
// ledger each, clients renew whenever they change server, a logout takes up to CacheTTL to
// reach the others, and a change of rights up to TokenTTL.
//
// With Redis, a protected route reads the store only for a token that has ended, or that
// has no box in the ledger for one of the server's origins. If you wrap the ledger, embed
// [BoxLedger]. If you wrap the store, keep [IdentifiedStore] and [EndedLister]. SetRights
// and ExpireTokens fail with a store that does not keep every field of [SessionRecord].
//
// Servers with the same secrets and store, but different origins, share a login if they
// share Issuer and Audience too. They read the store for one another's tokens, and a
// one-time token made for one fails at the other.
//
// Give separate applications on one Redis a KeyPrefix each. If they share secrets too,
// whoever has seen a token of one can otherwise make its client renew, by sending it to
// the other's /logout.
//
// A service with Config.VerifierKeys has no endpoints, and Issue, Assert and the like fail
// there. It checks Issuer and Audience only if it sets them. It answers token_expired
// whenever it finds no box, and the client then renews at the issuer. It accepts only
// sessions in [ModeRequest], since it could guess the other modes' eight digits for another
// origin. GODEBUG=fips140=only forbids the cipher of boxes: [New] then refuses VerifierKeys
// and ServiceOrigins, and routes read the store. With fips140=on, only the default ledger
// does without boxes.
//
// # Outages
//
// Limits.Timeout is for each call, so a slow database can cost a request several of them.
// Without the ledger, everything gets 503. Without the store, the endpoints do, and a
// protected route works until its token expires, or with a memory ledger for CacheTTL.
//
// If a logout reached the store but not the ledger, its server tries again every 5 s, for
// 4,096 subjects at a time. In case that server dies, every server also looks for such
// sessions once a minute. That reads every session row: about 65 ms for a million on
// PostgreSQL.
//
// Stored keys that were encrypted under a master secret answer 503 once that secret is
// dropped, until it is back. Sessions whose last login token it signed end.
//
// # Callbacks
//
// The hooks, the store, and a ledger that you wrote or wrapped run on a goroutine of their
// own. A request waits for Limits.Timeout and then abandons the call, whose context has
// ended and gives no more values. A late answer is ignored, but a write that the store had
// begun may still be committed. What is in memory, and package redisledger, are called
// directly. So are Config.Logger and Config.Now, which must not block.
//
// Go cannot stop an abandoned call, so their number is bounded. There are 1,024 places each
// for Authorize, AuthorizeRegistration, CheckPassword, refusal events, other events, the
// ledger, the store's reads and its updates. One subject, session or address gets 128 of
// them. A call that finds no place within Limits.Timeout is not made: its request gets 503,
// or its event is lost and that is logged.
//
// Store and ledger are swept every minute, for at most 30 s each. If one sweep fails the
// other still runs, and one that hangs is not started again. A sweep leaves the rows that
// expired in the last 5 s, so that a logout still reaches a server whose clock is that far
// behind. In that time /logout ends such a session before it checks the signature. If ending
// it is retried, or a request meets it half-way, [EventSessionEnded] is sent although the
// cause was age.
//
// # Logs and events
//
// Each refusal is logged as "otjwt: refused" with code, detail, origins, method, path, addr
// and, where known, subject and cause. Its level is Info, or Error for a 503 to a client
// that is still there. "otjwt: sweep failed" and "otjwt: Config.OnEvent failed" are errors
// too.
//
// [EventSessionEnded] comes on the server that finishes the ending, once the session has
// stopped working on all that share the ledger. It can come twice if the store fails, and
// is lost if the process dies just then.
//
// # Fixed limits
//
//   - A token: 8 KiB. An endpoint's body: 64 KiB. A profile: 16 KiB.
//   - A subject, issuer or audience: 255 bytes. A username: 254. A label: 100. A user
//     agent: 256, with U+FFFD for each invisible character. The reason for refusing a
//     password: 512.
//   - A password: 8 characters to 1,024 bytes. Master secrets: 8. Forwarded hops that are
//     read: 32.
//   - Passwords waiting to be hashed: 256, of which 32 for registrations, for 10 s each.
//     Then 503.
//   - Bodies of unsigned calls that are still arriving, beyond 16 KiB each: 32 MiB. Then
//     503.
//   - Tokens made for one renewal, if rights keep changing: 3. Then 503.
//   - A session's ledger entry: about 1 MiB. Then its oldest login token goes.
//   - Assertions kept for reuse: 32,768, each about as large as its token. Then they are
//     signed anew.
//
// # What one subject can take
//
// Each subject has a share of everything that clients have in common. A proof is a login
// proof, or a token sent to /renew or /logout; the ledger records it so that it works once.
// It is early if it is dated more than 65 s ahead, and is then kept for up to a day, also
// after its session has ended.
//
//   - Spent counters and boxes in memory: 1 KiB a session, and a 16th of what is free of
//     512 MiB. Past that, a session that outgrows 1 KiB must renew.
//   - Spent counters in Redis: 16 MiB of growth in 16 minutes. Past that, a session that
//     grows by 5 KiB must renew; if its boxes do, it keeps only its newest token. A ledger
//     of your own is held only to 1 MiB a session.
//   - Proofs: 2,048 a minute, or 32 times SessionsPerKey if that is more, and then 8 for
//     each key and session. One key or session has at most 1,024 on record. Past either,
//     429, but a logout works. Each session from Issue has its own 8, so limit how often a
//     user can log in.
//   - Early proofs: those of 32 sessions and twice KeysPerSubject keys a day; for an
//     address, 1,024 sessions and keys. Past that the session ends, so that its proof never
//     works. A login gets clock_skew, and its proof is not recorded.
//   - The token cache: a 16th of what is free. Further tokens are looked up each time.
//   - Any store: an account, 105 keys and 1,344 sessions, and 4 updates at once on each
//     server.
//   - The memory store: half of what the others have left. Then 503.
//   - Covered bodies that are still arriving: a quarter of BodyMemory, or one body if that
//     is more; for an address, three quarters. For bodies of unsigned calls, an address
//     gets a quarter. Then 503.
//   - Password hashing: one turn in each round, as an address has. A full queue gives 503
//     to whoever is furthest from a turn.
//
// A full memory ledger drops the sessions nearest to their expiry, and the rate counters
// with the lowest counts. It never drops a proof: it refuses new ones with 429, and
// those that are kept for over 10 minutes may fill only half of it.
//
// These are the most bytes that the shares allow: the largest number of records times a
// record's measured size, on 64-bit Go 1.26 and Redis 7.0. Go's garbage collector needs
// room on top.
//
//	                one subject   all subjects
//	memory ledger   47 MiB        3.7 GiB
//	Redis           98 MiB        its maxmemory
//	token cache     130 MiB       2.1 GiB, or 2 KiB times CachedTokens
//	memory store    1.4 MiB       2 GiB
//	SQLite          1.9 MiB       the disk
//	bodies          64 MiB        288 MiB, and 16 KiB a request
//	hashing                       19 MiB a worker, and 256 requests' bodies
//
// In Redis, add 0.5 MiB for each origin or service. In a store, add for each session 300
// bytes with RecordClients, and what SetRights gives it. After Erase, a subject keeps up to
// 8 MiB of a memory ledger for 4 minutes and 7 MiB for a day; of Redis, 10 and 25 MiB. In
// memory a rate counter takes 117 bytes, 8 proofs take 341 and 1,024 take 33 KiB; in Redis,
// 136 bytes, 408 bytes and 119 KiB.
//
// # Stored formats
//
// Every later release opens these. A format that is newer than the release gives the result
// after the semicolon.
//
//   - SQL tables: version 2, in otjwt_schema.migrated; they are used, unless
//     otjwt_schema.version is above 1, which stops the start.
//   - Encrypted values: version 1, their first byte; 503.
//   - Password hashes: Argon2id v19, with its cost in each PHC string; 503.
//   - An exported key: the prefix "otjwt1."; an error. A verifier key: the prefix
//     "otjwtv1."; New fails.
//   - A box in the ledger: version 1, its first byte; the store is read, and a service
//     refuses the token.
//
// Redis keys have no version, since they can be flushed at any time. A token's entry goes a
// minute after it expires, a proof 90 s after its time, and a rate counter after a minute,
// 16 minutes, GuessWindow or a day.
package core
