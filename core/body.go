package core

import (
	"crypto/hmac"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/otjwt/otjwt/core/internal/budget"
	"github.com/otjwt/otjwt/internal/wire"
)

// freeBodyBytes of each body are outside Limits.BodyMemory. That is about what
// its connection costs anyway, and small requests get through during a flood.
const freeBodyBytes = 16 << 10

const strangerBodyBytes = 32 << 20

// slowBody is how long a body may take before the session is checked again.
const slowBody = time.Second

const consumedBody = "an earlier middleware has read the body and not put it back: restore it there, or put otjwt first"

var (
	errBodyMemory  = errors.New("bodies that are still arriving fill the memory set aside for them, or this client's share of it")
	errBodyTimeout = errors.New("timeout: it took longer than Limits.BodyTimeout")
)

// checkBody is step 10.
func (c *call) checkBody(limit int) error {
	switch c.token.Form {
	case wire.FormEmpty:
		err := c.readBody(0)
		if err != nil && asRefusal(err).Code == CodeBodyTooLarge {
			return refuse(CodeBodyMismatch, "the token was signed for an empty body")
		}
		return err
	case wire.FormCovered:
		if err := c.readBody(limit); err != nil {
			return err
		}
		if tag := c.known.signers[c.origin].BodyTag(c.req.Buffered); hmac.Equal(tag[:], c.token.Tag[:]) {
			return nil
		}
		if len(c.req.Buffered) == 0 {
			return refuse(CodeBodyMismatch, "the body is empty, unlike the one that was signed; perhaps "+consumedBody)
		}
		return refuse(CodeBodyMismatch, "the body differs from the one that was signed")
	}
	return nil
}

// readBody leaves the whole body in c.req.Buffered.
func (c *call) readBody(limit int) error {
	req := &c.req
	if req.Body != nil && req.ContentLength <= int64(limit) {
		start := time.Now()
		body, err := c.readAtMost(limit+1, start.Add(c.cfg.Limits.BodyTimeout))
		if err != nil {
			return err
		}
		req.Body, req.Buffered, c.waited = nil, body, time.Since(start)
	}
	if req.Body != nil || len(req.Buffered) > limit {
		return refuse(CodeBodyTooLarge, fmt.Sprintf("the body is larger than %d bytes", limit))
	}
	// Whoever took the bytes may hand them to the handler, unchecked.
	if len(req.Buffered) == 0 && req.ContentLength > 0 {
		return refuse(CodeBodyMismatch, consumedBody)
	}
	return nil
}

// bodyLease counts a body against its address too, since accounts can be cheap.
// That share is the larger, because many users may sit behind one address.
func (c *call) bodyLease() *budget.Lease {
	address := "address " + network(c.proxies.client(&c.req))
	if c.known == nil {
		return c.strangerMemory.Lease(budget.Share{Owner: address, Quarters: 1})
	}
	return c.bodyMemory.Lease(budget.Share{Owner: "subject " + c.known.subject, Quarters: 1}, budget.Share{Owner: address, Quarters: 3})
}

// readAtMost takes memory as bytes arrive, not as Content-Length promises.
func (c *call) readAtMost(most int, deadline time.Time) ([]byte, error) {
	req := &c.req
	if interrupt := req.Interrupt; interrupt != nil {
		interrupted := make(chan struct{})
		timer := time.AfterFunc(time.Until(deadline), func() { interrupt(); close(interrupted) })
		defer func() {
			if !timer.Stop() {
				<-interrupted
			}
		}()
	}
	var body []byte
	var lease *budget.Lease
	defer func() { lease.Release() }()
	for len(body) < most {
		if len(body) == cap(body) {
			size := min(max(2*len(body), 512), most)
			if promised := req.ContentLength; promised > 0 && promised >= int64(len(body)) {
				size = int(min(int64(max(size, freeBodyBytes)), int64(most), promised+1)) // one more, to see the end
			}
			if size > freeBodyBytes {
				if lease == nil {
					lease = c.bodyLease()
				}
				if !lease.Grow(size - freeBodyBytes) {
					return nil, errBodyMemory
				}
			}
			body = append(make([]byte, 0, size), body...)
		}
		n, err := req.Body.Read(body[len(body):cap(body)])
		body = body[:len(body)+n]
		// Interrupt may be missing, or have no effect behind a wrapper.
		if time.Until(deadline) < 0 {
			return nil, unreadableBody(errBodyTimeout)
		}
		if err == io.EOF {
			break
		}
		if err != nil {
			return nil, unreadableBody(err)
		}
	}
	return body, nil
}

func unreadableBody(cause error) error {
	if tooLarge, ok := errors.AsType[*http.MaxBytesError](cause); ok {
		return refuse(CodeBodyTooLarge, fmt.Sprintf("the body is larger than %d bytes", tooLarge.Limit))
	}
	if errors.Is(cause, http.ErrBodyReadAfterClose) {
		return refuse(CodeBodyMismatch, consumedBody)
	}
	return refuse(CodeBodyMismatch, "the body could not be read whole, or not in time").because(cause)
}
