// Package redisledger is a [core.Ledger] on Redis, for servers that must act as
// one. Start with [New], and put the result in core.Config.Ledger.
//
// A single server, Sentinel and Cluster all work, and Redis needs no
// persistence. Every key expires by itself.
//
// # Round trips
//
// A call is one round trip, and one or two more each time that a session has grown
// by 5 KiB. It is sent at once, unless the Ledger is waiting for an answer from
// the same node: calls that arrive meanwhile share the next round trip. So the
// client's hooks see pipelines, and not the callers' contexts. On a Cluster, add
// hooks to each node with OnNewNode.
//
// A call that is cancelled while it waits is not sent, and fails no other. If a reply is
// lost, the calls of that round trip fail, and nothing is sent again. These bounds hold for
// each node:
//
//   - 16,384 calls or 16 MiB may wait; further ones fail. Once a quarter is taken, a
//     session gets only 4 more places, and 4 for its logout. Reads of boxes, whose sessions
//     can be invented, stop at half.
//   - A round trip has 256 calls or 128 KiB, and a call 64 KiB.
//   - One round trip is under way, and one more for each that is unanswered for 50 to 100
//     ms, up to 8.
//
// On Linux, a call that comes alone waits through Go's network poller, which wakes fewer
// threads than a channel. For that the process keeps up to 16 file descriptors open. Such a
// call can take 50 ms to notice that it has been cancelled. If all cores are busy, it waits
// its turn like a read from the network, and can then be late for its deadline. The calls
// after it use channels, for up to 5 s at a time.
//
// # Failover
//
// If a Cluster primary dies or hangs, its sessions get 503 until a replica is promoted, and
// the others go on. The Ledger looks for the new primary four times a second, for up to 30
// s after each failed call, and resumes within core.Limits.Timeout and a second of the
// promotion. New works while the old primary is gone, but one that hangs can delay it by
// the client's ReadTimeout.
//
// # Permissions
//
// An ACL must allow all keys that begin with Config.KeyPrefix, and EVAL, EVALSHA, INFO,
// DEL, PTTL, PEXPIRE, HGET, HMGET, HSET, HDEL, HLEN, HINCRBY, ZADD, ZCARD, ZSCORE and
// ZREMRANGEBYSCORE. Give a service that only verifies no more than that. A Cluster client
// needs its own commands too.
//
// # Old data
//
// An entry that comes back without its latest writes would let spent tokens
// through. So each carries the replication id of the primary that wrote it, and
// counts as missing under any other. The id changes when Redis restarts,
// whatever it loads, and when a replica is promoted; a slot that moves to
// another node leaves it behind. It also changes when a primary gets its first
// replica, and when it frees its replication backlog, repl-backlog-ttl (an hour)
// after its last replica has left. Clients then renew once.
//
// # What is not protected
//
//   - Old data under an unchanged id: RESTORE or DEBUG RELOAD on the running
//     primary, a rolled-back virtual machine, or a service that only imitates
//     Redis and reports a fixed id.
//   - Two primaries at once. No token is accepted on both, but a logout on one
//     does not reach servers that still use the other. The Redis setting
//     min-replicas-to-write bounds that time.
//   - Proofs and rate counters. They record what to refuse, so what a flush,
//     failover or eviction loses of them is forgiven.
//   - A subject's share, when a reply is lost or the node that counts it is down. That
//     growth goes uncounted, though no session passes core.MaxEntryBytes.
package redisledger
