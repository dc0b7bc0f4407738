package main

import (
	"context"
	"errors"
	"log/slog"

	"github.com/otjwt/otjwt/core"
)

// hasChore reports whether the program is to do one job on the store, and not to serve.
func (o options) hasChore() bool { return o.reencrypt || o.endSessions }

func checkChores(o options) error {
	hasStore := o.data != "" || o.postgres != ""
	switch {
	case o.reencrypt && o.endSessions:
		return errors.New("give only one of -reencrypt and -end-sessions")
	case o.reencrypt && !hasStore:
		return errors.New("-reencrypt needs a store: give -data or -postgres")
	case o.endSessions && !hasStore:
		return errors.New("-end-sessions needs a store: give -data or -postgres")
	case o.endAfter != "" && !o.endSessions:
		return errors.New("-end-after needs -end-sessions")
	}
	return nil
}

func runChore(ctx context.Context, o options, auth *core.Auth) error {
	if o.reencrypt {
		changed, err := auth.Reencrypt(ctx)
		slog.Info("re-encrypted", "values", changed)
		return err
	}
	if o.redis == "" {
		slog.Warn("without -redis this cannot reach the ledger of a running server: restart that afterwards, and flush its Redis if it has one")
	}
	done, err := auth.EndEverySession(ctx, o.endAfter, func(p core.Progress) {
		slog.Info("ending sessions", "subjects", p.Subjects, "sessions", p.Sessions, "end-after", p.After)
	})
	if err != nil {
		slog.Error("not all sessions have ended: run this again with -end-after", "end-after", done.After)
		return err
	}
	slog.Info("ended everybody's sessions", "sessions", done.Sessions)
	return nil
}
