// Package body reads request bodies within bounds on size, time and memory.
package body

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"time"
	"unicode/utf8"

	"github.com/otjwt/otjwt/core/internal/budget"
	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/core/protocol"
)

// freeBodyBytes of each body are outside Limits.BodyMemory. That is about what
// its connection costs anyway, and small requests get through during a flood.
const freeBodyBytes = 16 << 10

const strangerBodyBytes = 32 << 20

// Consumed names the usual cause of a body that is missing.
const Consumed = "an earlier middleware has read the body and not put it back: restore it there, or put otjwt first"

var (
	errBodyMemory  = errors.New("bodies that are still arriving fill the memory set aside for them, or this client's share of it")
	errBodyTimeout = errors.New("timeout: it took longer than Limits.BodyTimeout")
)

// Reader is safe for concurrent use.
type Reader struct {
	timeout time.Duration
	// Bodies of unsigned calls must not starve those of signed ones.
	signed, strangers *budget.Budget
}

// NewReader takes Limits.BodyMemory and Limits.BodyTimeout.
func NewReader(memory int, timeout time.Duration) *Reader {
	return &Reader{timeout: timeout, signed: budget.New(memory), strangers: budget.New(strangerBodyBytes)}
}

// Source is the body of a core.Request, with who sends it.
type Source struct {
	Body          io.Reader // nil if Buffered holds it all
	Buffered      []byte
	ContentLength int64
	Interrupt     func()
	Subject       string // empty for an unsigned call
}

// Read returns the whole body and how long that took. It asks for the client's
// network only if the body is large.
func (r *Reader) Read(src *Source, limit int, network func() string) (body []byte, waited time.Duration, err error) {
	limit = min(limit, math.MaxInt-1) // one byte more is read, to see the end
	body, unread := src.Buffered, src.Body != nil
	if unread && src.ContentLength <= int64(limit) {
		start := time.Now()
		if body, err = r.readAtMost(src, limit+1, start.Add(r.timeout), network); err != nil {
			return nil, 0, err
		}
		unread, waited = false, time.Since(start)
	}
	if unread || len(body) > limit {
		return nil, 0, tooLarge(int64(limit))
	}
	// Whoever took the bytes may hand them to the handler, unchecked.
	if len(body) == 0 && src.ContentLength > 0 {
		return nil, 0, refusal.New(protocol.CodeBodyMismatch, Consumed)
	}
	return body, waited, nil
}

// lease counts a body against its address too, since accounts can be cheap.
// That share is the larger, because many users may sit behind one address.
func (r *Reader) lease(subject, network string) *budget.Lease {
	address := "address " + network
	if subject == "" {
		return r.strangers.Lease(budget.Share{Owner: address, Quarters: 1})
	}
	return r.signed.Lease(budget.Share{Owner: "subject " + subject, Quarters: 1}, budget.Share{Owner: address, Quarters: 3})
}

func tooLarge(limit int64) error {
	return refusal.New(protocol.CodeBodyTooLarge, fmt.Sprintf("the body is larger than %d bytes", limit))
}

// readAtMost takes memory as bytes arrive, not as Content-Length promises.
func (r *Reader) readAtMost(src *Source, most int, deadline time.Time, network func() string) ([]byte, error) {
	if interrupt := src.Interrupt; interrupt != nil {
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
			if promised := src.ContentLength; promised > 0 && promised >= int64(len(body)) {
				size = int(min(int64(max(size, freeBodyBytes)), int64(most), promised+1)) // one more, to see the end
			}
			if size > freeBodyBytes {
				if lease == nil {
					lease = r.lease(src.Subject, network())
				}
				if !lease.Grow(size - freeBodyBytes) {
					return nil, errBodyMemory
				}
			}
			body = append(make([]byte, 0, size), body...)
		}
		n, err := src.Body.Read(body[len(body):cap(body)])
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
	if capped, ok := errors.AsType[*http.MaxBytesError](cause); ok {
		return tooLarge(capped.Limit)
	}
	if errors.Is(cause, http.ErrBodyReadAfterClose) {
		return refusal.New(protocol.CodeBodyMismatch, Consumed)
	}
	return refusal.New(protocol.CodeBodyMismatch, "the body could not be read whole, or not in time").Because(cause)
}

// Decode reads an endpoint's JSON. Its errors name a member but never quote a
// value, which may be a password.
func Decode[T any](body []byte) (message T, err error) {
	if len(body) == 0 {
		return message, refusal.Invalid("the body is empty, but must be one JSON object; perhaps %s", Consumed)
	}
	// encoding/json would replace invalid bytes without a word.
	if !utf8.Valid(body) {
		return message, refusal.Invalid("the body is not UTF-8")
	}
	err = json.Unmarshal(body, &message)
	if wrongType, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && wrongType.Field != "" {
		return message, refusal.Invalid("%s must be a %s", wrongType.Field, wrongType.Type)
	}
	if err != nil {
		return message, refusal.Invalid("the body must be one JSON object")
	}
	return message, nil
}
