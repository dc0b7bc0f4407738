package forward

import (
	"fmt"
	"net/http"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"

	"github.com/otjwt/otjwt/internal/bridge"
	"github.com/otjwt/otjwt/internal/wire"
)

var (
	// gatewayHeaders are those that a service takes for the word of its proxy. No token
	// covers them, and some replace the target.
	gatewayHeaders = []string{
		Header, "Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto", "X-Forwarded-Port", "X-Forwarded-Scheme", "X-Forwarded-Ssl",
		"X-Forwarded-Prefix", "X-Forwarded-Uri", "X-Forwarded-Method", "X-Real-Ip", "X-Original-Url", "X-Rewrite-Url",
	}
	// methodOverrides are refused and not removed, or the service would do what the client did not mean.
	methodOverrides = []string{"X-Http-Method-Override", "X-Http-Method", "X-Method-Override"}
	// separators escapes what a service would take for the end of a segment or of the target.
	// Both spellings of a path have one signature.
	separators = strings.NewReplacer(`\`, "%5C", " ", "%20")
)

// rewrite runs after the hop-by-hop headers have gone, so no Connection header removes ours.
func (p *proxy) rewrite(r *httputil.ProxyRequest) {
	out := r.Out
	c := callOf(r.In)
	out.URL, out.Host = p.upstreamURL(r.In, c.assertion != ""), ""
	for _, header := range []http.Header{out.Header, out.Trailer} {
		removeHeaders(header, gatewayHeaders...)
		removeCredentials(header)
	}
	// In any other protocol, or in the body of an upgrade, further requests could pass unverified.
	if !strings.EqualFold(out.Header.Get("Upgrade"), "websocket") || out.Method != http.MethodGet || out.ContentLength != 0 {
		out.Header.Del("Upgrade")
		out.Header.Del("Connection")
	}
	if addr := p.facts.ClientAddr(r.In.RemoteAddr, r.In.Header); addr.IsValid() {
		out.Header.Set("X-Forwarded-For", addr.String())
	}
	// Host is not signed, so it only chooses among the origins.
	called := p.origins[max(slices.IndexFunc(p.origins, func(o *url.URL) bool { return strings.EqualFold(o.Host, r.In.Host) }), 0)]
	out.Header.Set("X-Forwarded-Host", called.Host)
	out.Header.Set("X-Forwarded-Proto", called.Scheme)
	if c.assertion != "" {
		out.Header.Set(Header, c.assertion)
	}
}

// upstreamURL keeps the target's bytes. net/url would decode %2F in a path with a
// character that it dislikes, and ReverseProxy drops what it cannot parse of a query.
func (p *proxy) upstreamURL(in *http.Request, verified bool) *url.URL {
	sent := bridge.Target(in)
	target := wire.ParseTarget(in.Method, sent)
	u := &url.URL{Scheme: p.upstream.Scheme, Host: p.upstream.Host, Opaque: separators.Replace(target.Path), RawQuery: target.Query, ForceQuery: strings.HasSuffix(sent, "?")}
	// A route that takes no token in the URL may have a parameter of that name.
	if !verified {
		u.RawQuery = withoutTokens(target.Query)
	} else if signed, _, found := wire.CutURLToken(target.Query); found && !slices.ContainsFunc(in.Header.Values("Authorization"), isOurs) {
		u.RawQuery, u.ForceQuery = signed, false
	}
	u.RawQuery = strings.ReplaceAll(u.RawQuery, " ", "%20") // only HTTP/2 brings one
	if strings.HasPrefix(target.Path, "//") {               // as Opaque, it would name a host
		u.Opaque, u.RawPath = "", escapeRest(target.Path)
		u.Path, _ = url.PathUnescape(u.RawPath)
	}
	return u
}

// escapeRest escapes what may not stand in a path, which changes no signature.
func escapeRest(path string) string {
	var escaped []byte
	for _, c := range []byte(path) {
		if c <= ' ' || c > '~' || strings.IndexByte("\"#<>\\^`{|}", c) >= 0 {
			escaped = fmt.Appendf(escaped, "%%%02X", c)
		} else {
			escaped = append(escaped, c)
		}
	}
	return string(escaped)
}

// withoutTokens is for a query that no token covers. A token in it may be unspent.
func withoutTokens(query string) string {
	const start = wire.URLParameter + "="
	if !strings.Contains(query, start) {
		return query
	}
	return strings.Join(slices.DeleteFunc(strings.Split(query, "&"), func(parameter string) bool {
		token, named := strings.CutPrefix(parameter, start)
		return named && strings.Count(token, ".") >= 2
	}), "&")
}

func isOurs(authorization string) bool {
	_, ours := wire.CutScheme(authorization)
	return ours
}

func isOurCookie(pair string) bool {
	name, _, _ := strings.Cut(pair, "=")
	return wire.IsCookieName(strings.TrimPrefix(strings.Trim(name, " \t"), wire.SecureCookiePrefix))
}

func removeCredentials(header http.Header) {
	for i, line := range header["Cookie"] {
		header["Cookie"][i] = strings.TrimLeft(strings.Join(slices.DeleteFunc(strings.Split(line, ";"), isOurCookie), ";"), " \t")
	}
	removeValues(header, "Cookie", func(line string) bool { return line == "" })
	removeValues(header, "Authorization", isOurs)
	for i, referer := range header["Referer"] {
		page, query, _ := strings.Cut(referer, "?")
		if rest := withoutTokens(query); rest != query {
			header["Referer"][i] = strings.TrimSuffix(page+"?"+rest, "?")
		}
	}
}

func removeValues(header http.Header, name string, remove func(string) bool) {
	if kept := slices.DeleteFunc(header[name], remove); len(kept) > 0 {
		header[name] = kept
	} else {
		delete(header, name)
	}
}
