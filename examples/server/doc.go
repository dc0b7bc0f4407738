// The full-featured example server. Clients in other languages are tested
// against its flags and routes:
//
//	GET /healthz      open
//	GET /metrics      open; counters for Prometheus
//	    /auth/…       the endpoints, with accounts, /sessions and /confirm on
//	GET /api/me       {"subject": …}
//	    /api/echo/…   any method: {"sha256": hex of the body's bytes as sent}
//	GET /api/admin    needs the scope admin, which new accounts lack
//	GET /api/sensitive  like /api/me, but needs a login or confirmation within -fresh-login
//
// On Fiber, "any method" is those of HTTP and of moreMethods.
//
// Without flags, everything is in memory. -data DIR keeps accounts and sessions in SQLite,
// -postgres URL in PostgreSQL, and -redis URL lets several servers act as one. Use
// rediss:// for TLS. For Sentinel, a password before the @ is the Sentinels' own.
//
//	single    redis://host:6379/0
//	Sentinel  redis://s1:26379?master_name=main&addr=s2:26379
//	Cluster   redis://n1:6379?addr=n2:6379&addr=n3:6379
//
// ps shows flags, so give passwords in PGPASSWORD and REDIS_PASSWORD. Block /metrics at
// your proxy. The server gives each database 10 s at start, and requests under way 10 s at
// SIGTERM. It opens at most 16 SQL connections and, by default, 32 to each Redis node.
//
// Master secrets come from OTJWT_SECRETS, apart by commas, or else from DIR/master.secret,
// one to a line. The first start makes that file with mode 0600, unless the store has keys;
// a damaged one is never replaced. So a copy of DIR holds both secret and store. With the
// usual flags, -reencrypt and -end-sessions run Auth.Reencrypt and Auth.EndEverySession.
package main
