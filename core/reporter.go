package core

import (
	"cmp"
	"context"
	"log/slog"
	"net/netip"
	"strings"

	"github.com/otjwt/otjwt/core/internal/clientaddr"
	"github.com/otjwt/otjwt/core/internal/guard"
	"github.com/otjwt/otjwt/core/internal/names"
	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/internal/wire"
)

// reporter tells the application's Logger and OnEvent what has happened.
type reporter struct {
	logger  *slog.Logger
	onEvent func(context.Context, Event)
	// Anyone can cause refusals, which must not crowd out the changes.
	changes, refusals *guard.Gate
	origins           string
}

func newReporter(cfg *Config) *reporter {
	gate := func() *guard.Gate { return guard.New("Config.OnEvent", cfg.Limits.Timeout) }
	return &reporter{logger: cfg.Logger, onEvent: cfg.OnEvent, changes: gate(), refusals: gate(), origins: strings.Join(cfg.Origins, " ")}
}

// emit hands over the events of one change, in order, and waits for OnEvent up to
// Limits.Timeout. What they tell of has happened, so a failure is only logged.
func (r *reporter) emit(ctx context.Context, events ...Event) {
	if r.onEvent == nil || len(events) == 0 {
		return
	}
	const failed = "otjwt: Config.OnEvent failed"
	told := make([]Event, len(events))
	for i, e := range events {
		e.Subject, e.KeyID, e.Addr = strings.Clone(e.Subject), strings.Clone(e.KeyID), cmp.Or(e.Addr, clientaddr.From(ctx))
		told[i] = e
	}
	gate, owner := r.changes, told[0].Subject
	if told[0].Kind == EventRefusal {
		gate, owner = r.refusals, clientaddr.Network(told[0].Addr)
	}
	err := gate.Tell(ctx, owner, func(ctx context.Context) {
		for _, e := range told {
			if err := guard.Recover(func() error { r.onEvent(ctx, e); return nil }); err != nil {
				r.logFailure(ctx, failed, err)
			}
		}
	})
	if err != nil {
		r.logFailure(ctx, failed, err)
	}
}

// logFailure may run on a goroutine of ours, where a Logger's panic would end
// the process.
func (r *reporter) logFailure(ctx context.Context, message string, cause error) {
	_ = guard.Recover(func() error { r.logger.ErrorContext(ctx, message, "cause", cause); return nil })
}

// refused sends the event and writes the log record of a refused request.
func (r *reporter) refused(ctx context.Context, why *refusal.Error, target wire.Target, addr netip.Addr) {
	who := why.Caller
	r.emit(ctx, Event{Kind: EventRefusal, Code: why.Code, Subject: who.Subject, SessionID: who.SessionID, KeyID: who.KeyID, Addr: addr})

	level := slog.LevelInfo
	if why.Code == CodeUnavailable && ctx.Err() == nil {
		level = slog.LevelError
	}
	if !r.logger.Enabled(ctx, level) {
		return
	}
	detail := why.Detail
	if why.Code == CodePasswordRefused { // the application's reason may tell of the password
		detail = "Config.CheckPassword refused the new password"
	}
	// The query is left out: it may hold a token or the application's secrets.
	attrs := []slog.Attr{
		slog.String("code", string(why.Code)),
		slog.String("detail", detail),
		slog.String("origins", r.origins),
		slog.String("method", names.Clip(target.Method)),
		slog.String("path", names.Clip(target.Path)),
		slog.String("addr", addr.String()),
	}
	if who.Subject != "" {
		attrs = append(attrs, slog.String("subject", who.Subject))
	}
	if why.Cause != nil {
		attrs = append(attrs, slog.String("cause", why.Cause.Error()))
	}
	r.logger.LogAttrs(ctx, level, "otjwt: refused", attrs...)
}
