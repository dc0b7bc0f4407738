// Package sqldrivers tests sqlstore on mattn/go-sqlite3 and lib/pq. It is a
// module of its own, so that users of otjwt depend on neither, nor on cgo.
package sqldrivers
