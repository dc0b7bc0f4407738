package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

// reportSessions measures renewals, and then the end of everybody's sessions. That is
// cancelled half-way and resumed, and afterwards every session must be refused.
func (d *deployment) reportSessions(out io.Writer, sessions int) {
	plain, recording := d.newServerWith(core.Config{Logger: slog.New(slog.DiscardHandler)}), d.newServerWith(core.Config{RecordClients: true})
	defer plain.Close()
	defer recording.Close()
	signers := make([]rig.Signer, sessions)
	check(inFlight(sqlConnections, sessions, func(ctx context.Context, i int) error {
		grant, err := plain.Issue(ctx, login(i))
		signers[i] = rig.NewSigner(grant, origin, time.Now)
		return err
	}))
	must(d.db.ExecContext(ctx, "VACUUM ANALYZE"))
	signed := func(i int, method, path string) *core.Request {
		return &core.Request{Method: method, Target: path, RemoteAddr: "192.0.2.1", Header: http.Header{"Authorization": {signers[i].Sign(method, path, "")}, "User-Agent": {"bench"}}}
	}

	renewals := sessions / 10
	perSecond := func(auth *core.Auth) float64 {
		began := time.Now()
		check(inFlight(sqlConnections, renewals, func(ctx context.Context, i int) error {
			if answer := auth.Serve(ctx, "/auth/renew", signed(i, http.MethodPost, "/auth/renew")); answer.Status != http.StatusOK {
				return errors.New(string(answer.Body))
			}
			return nil
		}))
		return float64(renewals) / time.Since(began).Seconds()
	}
	_, _ = fmt.Fprintf(out, "Renewals a second: %.0f, or %.0f if they are recorded\n", perSecond(plain), perSecond(recording))

	began := time.Now()
	interrupted, interrupt := context.WithCancel(ctx)
	defer interrupt()
	first, err := recording.EndEverySession(interrupted, "", func(p core.Progress) {
		if p.Subjects >= sessions/2 {
			interrupt()
		}
	})
	if !errors.Is(err, context.Canceled) {
		panic(fmt.Sprint("the first run was not interrupted: ", err))
	}
	rest, took := must(recording.EndEverySession(ctx, first.After, nil)), time.Since(began)
	check(inFlight(sqlConnections, sessions, func(ctx context.Context, i int) error {
		_, err := plain.Verify(ctx, signed(i, http.MethodGet, "/x"), core.Policy{})
		if refusal, _ := errors.AsType[*core.Error](err); refusal == nil || refusal.Code != core.CodeSessionEnded {
			return fmt.Errorf("session %d has not ended: %w", i, err)
		}
		return nil
	}))
	_, _ = fmt.Fprintf(out, "Ending %d sessions, resumed after %d: %.0f s\n\n", first.Sessions+rest.Sessions, first.Sessions, took.Seconds())
}
