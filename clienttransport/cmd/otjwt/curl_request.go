package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/internal/usertext"
)

const (
	maxHeaderFileBytes = 1 << 20
	defaultMaxTime     = 5 * time.Minute
)

// headerLine is "Name: value", "Name:" for no such header, or "Name;" for an
// empty one.
var headerLine = regexp.MustCompile("^([\\w!#$%&'*+.^`|~-]+)(?:;|:[ \t]*([^\\x00-\\x08\\x0a-\\x1f\\x7f]*))$")

// curlFlags describe a request. They are the same for request and sign, so one
// list of arguments serves both, and curl.
type curlFlags struct {
	*serverFlags
	method                  string
	headers                 []string
	data                    []dataPiece
	head, include, pathAsIs bool
	maxTime                 time.Duration
}

func defineCurlFlags(f *flags) *curlFlags {
	c := &curlFlags{serverFlags: defineServerFlags(f), maxTime: defaultMaxTime}
	f.StringVar(&c.method, f.short('X', "request"), "", "the `METHOD` (default GET, or POST with a body)")
	f.Func(f.short('H', "header"), "add a header `LINE`, or those of @file; repeatable", func(line string) error {
		c.headers = append(c.headers, line)
		return nil
	})
	f.short('d', string(dataText))
	for name, usage := range map[dataFlag]string{
		dataText:   "send `DATA`, or @file or @- without line breaks; repeats are joined by &",
		dataBinary: "send `DATA`, or @file or @- byte for byte",
		dataRaw:    "send `DATA`, even if it begins with @",
		dataJSON:   "send `DATA`, or @file or @- byte for byte, as application/json",
	} {
		f.Func(string(name), usage, func(value string) error {
			c.data = append(c.data, dataPiece{name, value})
			return nil
		})
	}
	f.BoolVar(&c.include, f.short('i', "include"), false, "print the response's status and headers too")
	f.BoolVar(&c.head, f.short('I', "head"), false, "use HEAD, and print the status and headers")
	f.BoolVar(&c.pathAsIs, "path-as-is", false, "keep /./ and /../ in the path")
	f.Func(f.short('m', "max-time"), "give up after `SECONDS` (default 300; 0 for never)", c.setMaxTime)
	return c
}

func (c *curlFlags) setMaxTime(text string) error {
	seconds, err := strconv.ParseFloat(text, 64)
	if err != nil || math.IsNaN(seconds) || seconds < 0 || seconds > math.MaxInt32 {
		return errors.New("give a number of seconds")
	}
	c.maxTime = time.Duration(seconds * float64(time.Second))
	return nil
}

// withRequest hands the request and its server's Transport to call. The body is
// read before any renewal, so that the token does not age while it comes down a pipe.
func (c *curlFlags) withRequest(ctx context.Context, rawURL string, call func(*clienttransport.Transport, *http.Request) error) error {
	origin, u, err := curlURL(rawURL, c.pathAsIs)
	if err != nil {
		return err
	}
	server, err := c.openHeld(ctx, origin)
	if err != nil {
		return err
	}
	req, err := c.newRequest(u)
	if err != nil {
		return err
	}
	if c.maxTime > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, c.maxTime, exitError{fmt.Errorf("--max-time (%v) has passed", c.maxTime), exitNoAnswer})
		defer cancel()
	}
	s, err := server.resume(ctx, nil)
	if err != nil {
		return err
	}
	return s.use(ctx, func(t *clienttransport.Transport) (err error) {
		try := req.WithContext(ctx)
		if try.Body, err = req.GetBody(); err != nil {
			return err
		}
		return call(t, try)
	})
}

func (c *curlFlags) effectiveMethod() string {
	switch {
	case c.method != "":
		return c.method
	case c.head:
		return http.MethodHead
	case len(c.data) > 0:
		return http.MethodPost
	}
	return http.MethodGet
}

func (c *curlFlags) newRequest(u *url.URL) (*http.Request, error) {
	if c.head && len(c.data) > 0 {
		return nil, usagef("--head cannot have a body")
	}
	body, err := curlBody(c.data)
	if err != nil {
		return nil, err
	}
	req, err := http.NewRequest(c.effectiveMethod(), u.String(), bytes.NewReader(body))
	if err != nil {
		return nil, usagef("%q is not an HTTP method", c.method)
	}
	return req, c.setHeaders(req)
}

func (c *curlFlags) setHeaders(req *http.Request) error {
	given, err := curlHeaders(c.headers)
	if err != nil {
		return err
	}
	if len(given["Authorization"]) > 0 {
		return usagef("leave out the Authorization header: it carries the one-time token")
	}
	req.Header = http.Header{"User-Agent": {"otjwt"}, "Accept": {"*/*"}}
	if slices.ContainsFunc(c.data, func(p dataPiece) bool { return p.flag == dataJSON }) {
		req.Header.Set("Content-Type", "application/json")
		req.Header.Set("Accept", "application/json")
	} else if len(c.data) > 0 {
		req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	maps.Copy(req.Header, given)
	req.Host = cmp.Or(given.Get("Host"), req.Host)
	return nil
}

// curlHeaders gives a header that is to be left out a name and no values.
func curlHeaders(values []string) (http.Header, error) {
	header := http.Header{}
	for _, value := range values {
		lines := []string{value}
		if name, isFile := strings.CutPrefix(value, "@"); isFile {
			data, err := readSource(name, maxHeaderFileBytes)
			if err != nil {
				return nil, err
			}
			lines = strings.FieldsFunc(usertext.Clean(string(data)), func(r rune) bool { return r == '\r' || r == '\n' })
		}
		for _, line := range lines {
			parts := headerLine.FindStringSubmatch(line)
			if parts == nil {
				return nil, usagef(`write each header as "Name: value", on one line`)
			}
			name := http.CanonicalHeaderKey(parts[1])
			if parts[2] != "" || strings.HasSuffix(line, ";") {
				header.Add(name, parts[2])
			} else if header[name] == nil {
				header[name] = []string{}
			}
		}
	}
	return header, nil
}
