package core

import (
	"crypto/hmac"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/otjwt/otjwt/internal/wire"
)

// freeBodyBytes of each body are outside Limits.BodyMemory. That is about what
// its connection costs anyway, and small requests get through during a flood.
const freeBodyBytes = 16 << 10

const strangerBodyBytes = 32 << 20

var errBodyMemory = errors.New("bodies that are still arriving fill the memory set aside for them")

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
		if tag := c.known.signers[c.origin].BodyTag(c.req.Buffered); !hmac.Equal(tag[:], c.token.Tag[:]) {
			return refuse(CodeBodyMismatch, "the body differs from the one that was signed")
		}
	}
	return nil
}

// readBody leaves the whole body in c.req.Buffered.
func (c *call) readBody(limit int) error {
	req := &c.req
	if req.Body != nil && req.ContentLength <= int64(limit) {
		memory := c.bodyMemory
		if c.known == nil {
			memory = c.strangerMemory
		}
		body, err := c.readAtMost(req, limit+1, memory)
		if err != nil {
			return err
		}
		req.Body, req.Buffered = nil, body
	}
	if req.Body != nil || len(req.Buffered) > limit {
		return refuse(CodeBodyTooLarge, fmt.Sprintf("the body is larger than %d bytes", limit))
	}
	return nil
}

// readAtMost takes memory as bytes arrive, not as Content-Length promises.
func (a *Auth) readAtMost(req *Request, most int, memory *semaphore.Weighted) ([]byte, error) {
	if interrupt := req.Interrupt; interrupt != nil {
		interrupted := make(chan struct{})
		timer := time.AfterFunc(a.cfg.Limits.BodyTimeout, func() { interrupt(); close(interrupted) })
		defer func() {
			if !timer.Stop() {
				<-interrupted
			}
		}()
	}
	var body []byte
	held := 0
	defer func() { memory.Release(int64(held)) }()
	for len(body) < most {
		if len(body) == cap(body) {
			size := min(max(2*len(body), 512), most)
			if promised := req.ContentLength; promised > 0 && promised >= int64(len(body)) {
				size = int(min(int64(max(size, freeBodyBytes)), int64(most), promised+1)) // one more, to see the end
			}
			charge := max(size-freeBodyBytes, 0)
			if !memory.TryAcquire(int64(charge - held)) {
				return nil, errBodyMemory
			}
			held, body = charge, append(make([]byte, 0, size), body...)
		}
		n, err := req.Body.Read(body[len(body):cap(body)])
		body = body[:len(body)+n]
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
	return refuse(CodeBodyMismatch, "the body could not be read whole, or not in time").because(cause)
}
