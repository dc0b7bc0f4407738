package main

import (
	"context"
	"net/http"

	"github.com/otjwt/otjwt/clienttransport"
)

var signCommand = command{
	name: "sign", operands: "URL",
	summary: "Print an Authorization header for one request by curl",
	details: `Give it the same URL, method and data as curl, and use the header at once:

  curl -H "$(otjwt sign -d a=1 "$url")" -d a=1 "$url"

-H and -i are accepted, and change nothing: headers are not signed.`,
	define: func(f *flags) action {
		c := defineCurlFlags(f)
		renew := f.Bool("renew", false, "get a new token and the server's time first; use it after a 401")
		asURL := f.Bool("as-url", false, "print a URL with the token in it, for a GET on a route that allows that")
		return func(ctx context.Context, operands []string) error {
			if *asURL && (c.effectiveMethod() != http.MethodGet || len(c.data) > 0) {
				return usagef("--as-url signs only a GET without a body")
			}
			return c.withRequest(ctx, operands[0], func(t *clienttransport.Transport, req *http.Request) error {
				if *renew {
					if err := t.Renew(req.Context()); err != nil {
						return err
					}
				}
				return printSigned(t, req, *asURL)
			})
		}
	},
}

func printSigned(t *clienttransport.Transport, req *http.Request, asURL bool) error {
	if asURL {
		signed, err := t.SignURL(req.Context(), req.URL.String())
		if err != nil {
			return err
		}
		return output(signed)
	}
	if err := t.Sign(req); err != nil {
		return err
	}
	return output("Authorization: " + req.Header.Get("Authorization"))
}
