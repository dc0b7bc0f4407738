package clienttransport

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync"
)

// maxKeptBytes is how much of a stream is kept for another try. Over HTTP/2 a
// refused try reads less: net/http's server lets 1 MiB in unread, and its client
// reads up to 512 KiB ahead.
const maxKeptBytes = 2 << 20

// stream is a body that goes out as it comes. It keeps what has been sent until
// the server has answered, so that a refused try can be made again.
type stream struct {
	ctx    context.Context // the request's
	source io.ReadCloser

	mu      sync.Mutex
	kept    []byte
	err     error         // what came after kept
	reading chan struct{} // if set, it is closed when the Read under way has returned
	try     *streamTry    // the only one that may read, if any
	last    bool          // no try follows, so nothing more is kept
	closed  bool
}

// streamTry is the body of one try. Closing it ends its Read at once, as a base
// transport expects, but closes the source only if no try can follow.
type streamTry struct {
	stream *stream
	offset int // in kept
	over   chan struct{}
}

// newTry reads from the start. Any earlier try must have been rewound.
func (s *stream) newTry() io.ReadCloser {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.try = &streamTry{stream: s, over: make(chan struct{})}
	return s.try
}

// rewind ends the current try, unless it has read more than was kept.
func (s *stream) rewind() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.last {
		s.endTry()
	}
	return !s.last
}

// endTry needs s.mu.
func (s *stream) endTry() {
	if s.try != nil {
		close(s.try.over)
		s.try = nil
	}
}

// finish leaves the source to the current try, or closes it if there is none.
func (s *stream) finish() {
	s.mu.Lock()
	s.last = true
	s.mu.Unlock()
	if s.takeForClosing() { // its Close may wait for the Read under way
		_ = superviseErr(context.Background(), 0, func(context.Context) error { return s.source.Close() })
	}
}

// takeForClosing is true once, when nothing will read the source any more.
func (s *stream) takeForClosing() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed || !s.last || s.try != nil {
		return false
	}
	s.closed, s.kept = true, nil
	return true
}

func (t *streamTry) Close() error {
	s := t.stream
	s.mu.Lock()
	if s.try == t {
		s.endTry()
	}
	s.mu.Unlock()
	if s.takeForClosing() {
		return s.source.Close()
	}
	return nil
}

func (t *streamTry) Read(p []byte) (int, error) {
	s := t.stream
	for {
		s.mu.Lock()
		switch {
		case s.try != t: // not io.EOF, which would pass a part off as the whole
			s.mu.Unlock()
			return 0, http.ErrBodyReadAfterClose
		case t.offset < len(s.kept):
			n := copy(p, s.kept[t.offset:])
			t.offset += n
			s.mu.Unlock()
			return n, nil
		case s.err != nil:
			defer s.mu.Unlock()
			return 0, s.err
		case s.reading != nil:
		case s.last || len(s.kept) == maxKeptBytes:
			s.last, s.kept = true, nil
			s.mu.Unlock()
			return s.source.Read(p)
		default:
			s.kept, s.reading = slices.Grow(s.kept, min(4<<10, maxKeptBytes-len(s.kept))), make(chan struct{})
			go s.readInto(s.kept[len(s.kept):min(cap(s.kept), maxKeptBytes)])
		}
		reading := s.reading
		s.mu.Unlock()
		select {
		case <-reading:
		case <-t.over:
		case <-s.ctx.Done():
			return 0, context.Cause(s.ctx)
		}
	}
}

// readInto fills the room after kept. It has a goroutine of its own, since a Read
// cannot be abandoned, and what it gets may be for the next try.
func (s *stream) readInto(room []byte) {
	n, err, returned := 0, error(nil), false
	defer func() {
		if !returned {
			err = fmt.Errorf("otjwt: the body's Read %w", crash(recover()))
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		if !s.closed {
			s.kept, s.err = s.kept[:len(s.kept)+n], err
		}
		close(s.reading)
		s.reading = nil
	}()
	n, err = s.source.Read(room)
	returned = true
}
