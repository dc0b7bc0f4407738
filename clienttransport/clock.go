package clienttransport

import (
	"context"
	"net/http"
	"net/url"
	"time"

	"github.com/otjwt/otjwt/internal/wire"
)

const (
	// clockJump is a change of offset, in ms, that latency does not explain.
	clockJump = 2000
	// askTimeout bounds the wait for one further origin's clock.
	askTimeout = 5 * time.Second
)

// clock estimates an origin's time in Unix ms. It uses the wall clock: the
// monotonic one may stand still while a laptop sleeps.
func (t *Transport) clock(o *origin) int64 {
	if o.offset.Load() == nil {
		o = t.home()
	}
	return o.timeAt(t.now())
}

func (o *origin) timeAt(local time.Time) int64 {
	if offset := o.offset.Load(); offset != nil {
		return local.UnixMilli() + *offset
	}
	return local.UnixMilli()
}

func (t *Transport) setClock(o *origin, serverTime int64) {
	if !wire.ValidTime(serverTime) {
		return
	}
	offset := serverTime - t.now().UnixMilli()
	before := o.offset.Swap(&offset)
	if o == t.home() && before != nil && max(offset-*before, *before-offset) > clockJump {
		// Most likely our own clock has been set, which spoils the other offsets too.
		for _, further := range t.origins[1:] {
			further.offset.Store(nil)
		}
	}
}

// noteSignedAside remembers where to ask a further origin for its clock. The
// answers to what Sign and SignURL have signed, which tell it, go elsewhere.
func (t *Transport) noteSignedAside(o *origin, u *url.URL) {
	if o == t.home() {
		return
	}
	if last, path := o.signedAside.Load(), u.EscapedPath(); last == nil || *last != path {
		o.signedAside.Store(new(path))
	}
}

// askForClocks reports no failure: an origin that is down must not fail the
// renewal that the others need.
func (t *Transport) askForClocks(ctx context.Context) {
	for _, o := range t.origins[1:] {
		if path := o.signedAside.Swap(nil); path != nil && ctx.Err() == nil {
			_ = superviseErr(ctx, min(t.timeout, askTimeout), func(ctx context.Context) error { return t.askForClock(ctx, o, *path) })
		}
	}
}

func (t *Transport) askForClock(ctx context.Context, o *origin, path string) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodHead, o.name, nil)
	if err != nil {
		return err
	}
	req.URL.RawPath = path
	if req.URL.Path, err = url.PathUnescape(path); err != nil {
		return err
	}
	// With no token at all, a route for which it is optional would run.
	req.Header.Set("Authorization", wire.Scheme+" clock")
	resp, err := t.sendAsIs(req)
	if err != nil {
		return err
	}
	if challenge, refused := challengeOf(resp); refused && ctx.Err() == nil {
		t.setClock(o, challenge.Time)
	}
	return resp.Body.Close()
}
