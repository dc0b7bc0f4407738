package sqlstore_test

import (
	"context"
	"database/sql"
	"fmt"
	"log"
	"os"
	"path/filepath"

	_ "github.com/jackc/pgx/v5/stdlib"
	_ "modernc.org/sqlite"

	"github.com/otjwt/otjwt/core/sqlstore"
)

func Example() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "otjwt")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()

	db, err := sql.Open("sqlite", sqlstore.SQLiteDSN(filepath.Join(dir, "otjwt.db")))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = db.Close() }()
	store, err := sqlstore.New(ctx, db, sqlstore.SQLite) // for core.Config.Store
	if err != nil {
		log.Fatal(err)
	}

	_, err = store.Account(ctx, "user-1")
	fmt.Println(err)
	// Output: otjwt: not found
}

func ExampleNew_postgreSQL() {
	db, err := sql.Open("pgx", os.Getenv("DATABASE_URL"))
	if err != nil {
		log.Fatal(err)
	}
	// By default database/sql keeps two connections and reopens the rest.
	db.SetMaxOpenConns(16)
	db.SetMaxIdleConns(16)
	store, err := sqlstore.New(context.Background(), db, sqlstore.PostgreSQL)
	if err != nil {
		log.Fatal(err)
	}
	_ = store // for core.Config.Store
}
