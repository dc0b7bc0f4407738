package main

import (
	"context"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"slices"

	"github.com/otjwt/otjwt/clienttransport"
)

var requestCommand = command{
	name: "request", operands: "URL",
	summary: "Make a signed request and print the response's body",
	details: `The flags mean what they mean to curl. Redirects are not followed. From status
400 up, the body is still printed and the exit code is 4 or 5.`,
	define: func(f *flags) action { return defineCurlFlags(f).request },
}

func (c *curlFlags) request(ctx context.Context, operands []string) error {
	return c.withRequest(ctx, operands[0], func(t *clienttransport.Transport, req *http.Request) error {
		resp, err := t.RoundTrip(req)
		if err != nil {
			return err
		}
		defer func() { _ = resp.Body.Close() }()
		return printResponse(resp, c.include || c.head)
	})
}

func printResponse(resp *http.Response, withHead bool) error {
	refusal := clienttransport.Refusal(resp)
	if withHead {
		head := printable(resp.Proto+" "+resp.Status) + "\r\n"
		for _, name := range slices.Sorted(maps.Keys(resp.Header)) {
			for _, value := range resp.Header[name] {
				head += printable(name+": "+value) + "\r\n"
			}
		}
		if _, err := fmt.Print(head, "\r\n"); err != nil {
			return err
		}
	}
	// The body is the user's data, and passes unchanged.
	if _, err := io.Copy(os.Stdout, resp.Body); err != nil {
		return err
	}
	if refusal == nil && resp.StatusCode >= http.StatusBadRequest {
		return exitError{fmt.Errorf("the server answered %s", resp.Status), statusExitCode(resp.StatusCode)}
	}
	return refusal
}
