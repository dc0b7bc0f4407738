package clienttransport

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/internal/test/rig"
)

// With io.EOF, a base transport that is still sending would pass a part off as the whole body.
func TestTryThatHasEndedFailsRatherThanEnds(t *testing.T) {
	source := func() io.ReadCloser { return io.NopCloser(strings.NewReader("message")) }
	s := &stream{ctx: t.Context(), source: source()}
	ofStream, ofUpload := s.newTry(), newUploadTry(source())
	rig.Equal(t, s.rewind(), true)
	ofUpload.end()
	for _, try := range []io.Reader{ofStream, ofUpload} {
		_, err := io.ReadAll(try)
		rig.Is(t, err, http.ErrBodyReadAfterClose)
	}
}
