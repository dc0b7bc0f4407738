package main

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/otjwt/otjwt/internal/wire"
)

const maxCertificateBytes = 4 << 20

// network is the base transport. It gives failures their exit code, and notes
// the server's clock, which a Transport learns but does not hand out.
type network struct {
	base *http.Transport
	// offset is the server's clock less ours, in ms; nil until it has told.
	offset atomic.Pointer[int64]
}

func newNetwork(caFile string) (*network, error) {
	base := http.DefaultTransport.(*http.Transport).Clone()
	base.DisableCompression = true // print a body as it was sent, as curl does
	if caFile != "" {
		pem, err := readSource(caFile, maxCertificateBytes)
		if err != nil {
			return nil, fmt.Errorf("--cacert: %w", err)
		}
		roots := x509.NewCertPool()
		if !roots.AppendCertsFromPEM(pem) {
			return nil, usagef("--cacert: %s holds no PEM certificate", caFile)
		}
		base.TLSClientConfig = &tls.Config{RootCAs: roots}
	}
	return &network{base: base}, nil
}

func (n *network) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := n.base.RoundTrip(req)
	if err != nil {
		return nil, noAnswer(err)
	}
	if c, _ := wire.ParseChallenge(resp.Header.Values("WWW-Authenticate")); c.Time != 0 {
		n.offset.Store(new(c.Time - time.Now().UnixMilli()))
	}
	resp.Body = answer{resp.Body}
	return resp, nil
}

// answer tells a body that breaks off from a failure to print it.
type answer struct{ io.ReadCloser }

func (a answer) Read(p []byte) (int, error) {
	n, err := a.ReadCloser.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = noAnswer(err)
	}
	return n, err
}

func noAnswer(cause error) error {
	return exitError{fmt.Errorf("no whole answer from the server: %w", cause), exitNoAnswer}
}
