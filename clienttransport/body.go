package clienttransport

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/otjwt/otjwt/internal/wire"
)

// streamPatience is how long a body of unknown length may take to end. After
// that it is sent as a stream: it may be waiting for the response.
const streamPatience = 250 * time.Millisecond

// body owns a request's body, and closes it exactly once.
type body struct {
	form wire.Form
	data []byte // if covered

	// If it is not covered:
	unsent io.ReadCloser
	again  func() (io.ReadCloser, error)
	upload *uploadTry // the latest try, if there is again
	stream *stream    // in place of those three
}

type readCloser struct {
	io.Reader
	io.Closer
}

// takeBody reads a body that is small enough to cover.
func (l *login) takeBody(req *http.Request) (body, error) {
	limit := l.t.coveredBytes
	if req.Body == nil || req.Body == http.NoBody {
		return body{form: wire.FormEmpty}, nil
	}
	if req.ContentLength > int64(limit) {
		return body{form: wire.FormUncovered, unsent: req.Body, again: req.GetBody}, nil
	}
	if req.GetBody != nil && req.ContentLength > 0 { // it is at hand, so no read blocks for long
		data := make([]byte, req.ContentLength+1) // one more, to see the end
		n, err := 0, error(nil)
		for read := 0; err == nil && n < len(data); n += read {
			read, err = req.Body.Read(data[n:])
		}
		return wholeBody(req, data[:n], err)
	}
	var patience <-chan time.Time
	if req.ContentLength <= 0 && req.GetBody == nil {
		patience = time.After(streamPatience)
	}
	ahead := &readAhead{source: req.Body, done: make(chan struct{})}
	go ahead.run(limit)
	select {
	case <-ahead.done:
	case <-patience:
	case <-req.Context().Done():
		return body{}, ahead.abandon(context.Cause(req.Context()))
	case <-l.over:
		return body{}, ahead.abandon(l.err())
	}
	select {
	case <-ahead.done: // asked again, since after a stall both may have been ready
		if len(ahead.data) <= limit {
			return wholeBody(req, ahead.data, ahead.err)
		}
	default:
	}
	return body{form: wire.FormUncovered, unsent: ahead.asStream(), again: req.GetBody}, nil
}

// wholeBody is for data whose reading has ended with err.
func wholeBody(req *http.Request, data []byte, err error) (body, error) {
	_ = req.Body.Close()
	switch {
	case err != nil && err != io.EOF: //nolint:errorlint // an error that only wraps it is a failure, as for net/http
		return body{}, fmt.Errorf("otjwt: reading the request's body: %w", err)
	case req.ContentLength > 0 && req.ContentLength != int64(len(data)):
		return body{}, fmt.Errorf("otjwt: the request has ContentLength %d but a body of another length", req.ContentLength)
	case len(data) == 0:
		return body{form: wire.FormEmpty}, nil
	}
	return body{form: wire.FormCovered, data: data}, nil
}

// attach puts the body on one try of the request.
func (b *body) attach(out *http.Request) (err error) {
	switch {
	case b.form == wire.FormCovered:
		out.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(b.data)), nil }
		out.Body, err = out.GetBody()
	case b.form == wire.FormEmpty && out.Body != nil:
		out.Body, out.GetBody = http.NoBody, nil
	case b.stream != nil:
		out.Body = b.stream.newTry()
	case b.unsent != nil:
		out.Body, b.unsent = b.unsent, nil // the base transport closes it
	case b.form == wire.FormUncovered:
		out.Body, err = b.again()
	}
	if b.again != nil && err == nil && out.Body != nil {
		b.upload = newUploadTry(out.Body)
		out.Body = b.upload
	}
	return err
}

// rewind ends the latest try if the body can be attached again, and reports whether it can.
func (b *body) rewind() bool {
	if b.stream != nil {
		return b.stream.rewind()
	}
	if b.upload != nil {
		b.upload.end()
	}
	return b.form != wire.FormUncovered || b.again != nil
}

func (b *body) close() {
	if b.stream != nil {
		b.stream.finish()
	}
	if b.unsent != nil {
		_ = b.unsent.Close()
	}
}

// readAhead reads on its own goroutine, since a Read cannot be abandoned.
type readAhead struct {
	source io.ReadCloser
	done   chan struct{}

	mu      sync.Mutex
	data    []byte
	err     error
	stopped bool
}

func (r *readAhead) run(limit int) {
	defer close(r.done)
	more := true
	defer func() {
		if more { // Read did not return, and what came before is not the whole body
			err := fmt.Errorf("the body's Read %w", crash(recover()))
			r.mu.Lock()
			defer r.mu.Unlock()
			r.err = err
		}
	}()
	buffer := make([]byte, 4<<10)
	for more {
		n, err := r.source.Read(buffer)
		r.mu.Lock()
		r.data, r.err = append(r.data, buffer[:n]...), err
		more = err == nil && !r.stopped && len(r.data) <= limit
		r.mu.Unlock()
	}
}

// abandon stops the reading and closes the body, whose Close may wait for the
// Read under way. It returns cause.
func (r *readAhead) abandon(cause error) error {
	stream := r.asStream()
	_ = superviseErr(context.Background(), 0, func(context.Context) error { return stream.Close() })
	return cause
}

// asStream gives what has been read at once, and the rest as it comes.
func (r *readAhead) asStream() io.ReadCloser {
	r.mu.Lock()
	defer r.mu.Unlock()
	head := r.data
	r.data, r.stopped = nil, true
	return readCloser{io.MultiReader(bytes.NewReader(head), r), r.source}
}

func (r *readAhead) Read(p []byte) (int, error) {
	<-r.done
	switch {
	case len(r.data) > 0:
		n := copy(p, r.data)
		r.data = r.data[n:]
		return n, nil
	case r.err != nil:
		return 0, r.err
	}
	return r.source.Read(p)
}
