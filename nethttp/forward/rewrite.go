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

// rewrite runs after the hop-by-hop headers have gone, so no Connection header removes ours.
func (p *proxy) rewrite(r *httputil.ProxyRequest) {
	out := r.Out
	out.URL, out.Host = p.upstreamURL(r.In), ""
	for _, header := range []http.Header{out.Header, out.Trailer} {
		removeHeaders(header, Header, "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto")
		removeCredentials(header)
	}
	// In any other protocol, further requests could pass unverified.
	if !strings.EqualFold(out.Header.Get("Upgrade"), "websocket") {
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
	if assertion, ok := r.In.Context().Value(assertionKey{}).(string); ok {
		out.Header.Set(Header, assertion)
	}
}

// upstreamURL keeps the target's bytes. net/url would decode %2F in a path with a
// character that it dislikes, and ReverseProxy drops what it cannot parse of a query.
func (p *proxy) upstreamURL(in *http.Request) *url.URL {
	sent := bridge.Target(in)
	target := wire.ParseTarget(in.Method, sent)
	u := &url.URL{Scheme: p.upstream.Scheme, Host: p.upstream.Host, Opaque: target.Path, RawQuery: target.Query, ForceQuery: strings.HasSuffix(sent, "?")}
	// A route that takes no token in the URL may have a parameter of that name.
	if signed, _, found := wire.CutURLToken(target.Query); found && !slices.ContainsFunc(in.Header.Values("Authorization"), isOurs) {
		u.RawQuery, u.ForceQuery = signed, false
	}
	if strings.HasPrefix(target.Path, "//") { // as Opaque, it would name a host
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
}

func removeValues(header http.Header, name string, remove func(string) bool) {
	if kept := slices.DeleteFunc(header[name], remove); len(kept) > 0 {
		header[name] = kept
	} else {
		delete(header, name)
	}
}

// cleanResponse keeps the upstream from speaking for the gateway. After an OTJWT
// challenge, a client would send again a request that the upstream has seen.
func cleanResponse(resp *http.Response) error {
	removeValues(resp.Header, "Www-Authenticate", func(challenge string) bool { return strings.Contains(strings.ToUpper(challenge), wire.Scheme) })
	removeValues(resp.Header, "Set-Cookie", isOurCookie)
	resp.Header.Del(Header)
	return nil
}
