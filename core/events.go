package core

import (
	"cmp"
	"context"
	"log/slog"
	"net/netip"
	"strings"

	"github.com/otjwt/otjwt/core/internal/guard"
)

// EventKind says what happened. Later releases may add kinds.
type EventKind string

// The kinds of event.
const (
	EventRegistered      EventKind = "registered"
	EventLogin           EventKind = "login" // Issue too
	EventRenewal         EventKind = "renewal"
	EventSessionEnded    EventKind = "session_ended" // for any reason but age, once it has stopped working
	EventRefusal         EventKind = "refusal"
	EventKeyAdded        EventKind = "key_added"
	EventKeyRotated      EventKind = "key_rotated"
	EventKeyRevoked      EventKind = "key_revoked"
	EventKeysReset       EventKind = "keys_reset"
	EventPasswordChanged EventKind = "password_changed"
	EventErased          EventKind = "erased"
)

// Event is something worth auditing or counting. It holds no secret. Accepted
// requests are not events. Fields that do not apply, or that the client has
// not proved, are zero; but a refused new device names the account that it tried.
type Event struct {
	Kind      EventKind
	Code      Code // of a refusal
	Subject   string
	SessionID string
	KeyID     string
	OldKeyID  string     // of EventKeyRotated: a device key gets a new id when it changes
	Addr      netip.Addr // the client's, as Config.TrustedProxies decides
}

// addrKey carries the client's address from an endpoint to its events.
type addrKey struct{}

func addrFrom(ctx context.Context) netip.Addr {
	addr, _ := ctx.Value(addrKey{}).(netip.Addr)
	return addr
}

// emit hands over the events of one change, in order, and waits for OnEvent up to
// Limits.Timeout. What they tell of has happened, so a failure is only logged.
func (a *Auth) emit(ctx context.Context, events ...Event) {
	if a.cfg.OnEvent == nil || len(events) == 0 {
		return
	}
	const failed = "otjwt: Config.OnEvent failed"
	told := make([]Event, len(events))
	for i, e := range events {
		e.Subject, e.KeyID, e.Addr = strings.Clone(e.Subject), strings.Clone(e.KeyID), cmp.Or(e.Addr, addrFrom(ctx))
		told[i] = e
	}
	gate, owner := a.hooks.events, told[0].Subject
	if told[0].Kind == EventRefusal { // anyone can cause these, and must not crowd out the rest
		gate, owner = a.hooks.refusals, network(told[0].Addr)
	}
	err := gate.Tell(ctx, owner, func(ctx context.Context) {
		for _, e := range told {
			if err := guard.Recover(func() error { a.cfg.OnEvent(ctx, e); return nil }); err != nil {
				a.logFailure(ctx, failed, err)
			}
		}
	})
	if err != nil {
		a.logFailure(ctx, failed, err)
	}
}

// logFailure may run on a goroutine of ours, where a Logger's panic would end
// the process.
func (a *Auth) logFailure(ctx context.Context, message string, cause error) {
	_ = guard.Recover(func() error { a.cfg.Logger.ErrorContext(ctx, message, "cause", cause); return nil })
}

// report turns a request's failure into its refusal, log record and event.
func (c *call) report(ctx context.Context, err error) *Error {
	refusal := asRefusal(err)
	refusal.time = c.cfg.Now().UnixMilli()
	event := c.proved
	event.Kind, event.Code, event.Addr = EventRefusal, refusal.Code, c.proxies.client(&c.req)
	c.emit(ctx, event)

	level := slog.LevelInfo
	if refusal.Code == CodeUnavailable && ctx.Err() == nil {
		level = slog.LevelError
	}
	if !c.cfg.Logger.Enabled(ctx, level) {
		return refusal
	}
	// The query is left out: it may hold a token or the application's secrets.
	attrs := []slog.Attr{
		slog.String("code", string(refusal.Code)),
		slog.String("detail", refusal.Detail),
		slog.String("origins", strings.Join(c.cfg.Origins, " ")),
		slog.String("method", clip(c.target.Method)),
		slog.String("path", clip(c.target.Path)),
		slog.String("addr", event.Addr.String()),
	}
	if event.Subject != "" {
		attrs = append(attrs, slog.String("subject", event.Subject))
	}
	if refusal.cause != nil {
		attrs = append(attrs, slog.String("cause", refusal.cause.Error()))
	}
	c.cfg.Logger.LogAttrs(ctx, level, "otjwt: refused", attrs...)
	return refusal
}

// clip keeps a client from writing long log records.
func clip(text string) string {
	const most = 256
	if len(text) > most {
		return text[:most] + "…"
	}
	return text
}
