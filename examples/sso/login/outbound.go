package login

import (
	"fmt"
	"net/http"
	"net/netip"
	"time"
)

const (
	outboundTimeout  = 10 * time.Second
	maxResponseBytes = 1 << 20
)

// outboundClient makes every call to a provider. Left alone, the libraries
// wait for ever, and go-oidc reads answers of any size.
func outboundClient(base http.RoundTripper) *http.Client {
	return &http.Client{
		Transport: guardedTransport{base},
		Timeout:   outboundTimeout,
		// A redirect could take a code or the client's secret elsewhere.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

type guardedTransport struct{ base http.RoundTripper }

func (t guardedTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	if req.URL.Scheme != "https" && !isLoopback(req.URL.Hostname()) {
		if req.Body != nil {
			_ = req.Body.Close()
		}
		return nil, fmt.Errorf("the provider at %s must use https", req.URL.Host)
	}
	resp, err := t.base.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	resp.Body = http.MaxBytesReader(nil, resp.Body, maxResponseBytes)
	return resp, nil
}

func isLoopback(host string) bool {
	addr, err := netip.ParseAddr(host)
	return host == "localhost" || err == nil && addr.IsLoopback()
}
