package forward

import (
	"io"
	"net/http"
	"net/http/httptrace"
	"strings"

	"github.com/otjwt/otjwt/internal/wire"
)

// cleanAnswers stands in for ModifyResponse, which sees neither a 1xx nor the trailers.
type cleanAnswers struct{ base http.RoundTripper }

func (t cleanAnswers) RoundTrip(req *http.Request) (*http.Response, error) {
	// ReverseProxy would pass a 1xx on as it is, and then drop the headers of outer
	// middleware. The server sends its own 100 Continue.
	if trace := httptrace.ContextClientTrace(req.Context()); trace != nil {
		trace.Got1xxResponse = nil
	}
	resp, err := t.base.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	cleanAnswer(resp.Header)
	if resp.StatusCode == http.StatusSwitchingProtocols {
		return resp, nil
	}
	resp.Body = &trailedBody{resp.Body, resp}
	if c := callOf(req); c.uploading.Load() {
		// net/http would otherwise take the rest of the upload for itself before it answers.
		// The connection is not used again, since the upload may be left half read.
		_ = http.NewResponseController(c.w).EnableFullDuplex()
		c.w.Header().Set("Connection", "close")
	}
	return resp, nil
}

// trailedBody cleans the trailers at Close, after which ReverseProxy copies them.
type trailedBody struct {
	io.ReadCloser
	of *http.Response
}

func (b *trailedBody) Close() error {
	err := b.ReadCloser.Close()
	cleanAnswer(b.of.Trailer)
	return err
}

// cleanAnswer keeps the upstream from speaking for the gateway. After an OTJWT
// challenge, a client would send again a request that the upstream has seen.
func cleanAnswer(header http.Header) {
	removeValues(header, "Www-Authenticate", func(challenge string) bool { return strings.Contains(strings.ToUpper(challenge), wire.Scheme) })
	// A browser sends a cookie that has no name as its value alone, which may then hold one.
	removeValues(header, "Set-Cookie", func(line string) bool { return isOurCookie(strings.TrimLeft(line, "= \t")) })
	header.Del(Header)
}
