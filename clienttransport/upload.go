package clienttransport

import (
	"io"
	"net/http"
	"sync/atomic"
	"time"
)

// uploadTry is the body of one try of an uncovered request that has GetBody. A
// base transport may go on reading it after the refusal has come, and GetBody
// may just rewind the same reader, as connect-go's does. The refused try would
// then take bytes out of the next.
type uploadTry struct {
	source  io.ReadCloser
	reading chan struct{} // a lock that can be waited for
	over    atomic.Bool
}

func newUploadTry(source io.ReadCloser) *uploadTry {
	return &uploadTry{source: source, reading: make(chan struct{}, 1)}
}

func (u *uploadTry) Read(p []byte) (int, error) {
	u.reading <- struct{}{}
	defer func() { <-u.reading }()
	if u.over.Load() { // not io.EOF, which would pass a part off as the whole
		return 0, http.ErrBodyReadAfterClose
	}
	return u.source.Read(p)
}

func (u *uploadTry) Close() error { return u.source.Close() }

// end lets no further Read begin, and waits for one that is under way. That wait
// is short: a source that blocks, such as a pipe, must not hold the retry up.
func (u *uploadTry) end() {
	u.over.Store(true)
	select {
	case u.reading <- struct{}{}:
		<-u.reading
	case <-time.After(grace):
	}
}
