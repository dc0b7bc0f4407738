// Package clientaddr finds a client's address behind trusted proxies.
package clientaddr

import (
	"context"
	"net/netip"
	"slices"
	"strings"
)

const maxForwardedHops = 32

// Proxies are the peers whose X-Forwarded-For is believed.
type Proxies struct {
	ranges []netip.Prefix
	unix   bool
}

// ParseProxies also returns the texts that are no address, range or "unix".
func ParseProxies(texts []string) (p Proxies, unknown []string) {
	for _, text := range texts {
		text = strings.TrimSpace(text)
		if prefix, err := netip.ParsePrefix(text); err == nil {
			p.ranges = append(p.ranges, prefix)
		} else if addr, err := netip.ParseAddr(text); err == nil {
			p.ranges = append(p.ranges, netip.PrefixFrom(addr.Unmap(), addr.Unmap().BitLen()))
		} else if text == "unix" {
			p.unix = true
		} else {
			unknown = append(unknown, text)
		}
	}
	return p, unknown
}

func (p Proxies) trusts(addr netip.Addr) bool {
	if !addr.IsValid() {
		return p.unix
	}
	return slices.ContainsFunc(p.ranges, func(r netip.Prefix) bool { return r.Contains(addr) })
}

// Client returns the nearest hop that is not a trusted proxy. It reads from
// the right: the left of X-Forwarded-For is whatever the client wrote.
func (p Proxies) Client(remoteAddr string, header interface{ Values(string) []string }) netip.Addr {
	addr := parseAddr(remoteAddr)
	if !p.trusts(addr) {
		return addr
	}
	hops := strings.Join(header.Values("X-Forwarded-For"), ",")
	for range maxForwardedHops {
		comma := strings.LastIndexByte(hops, ',')
		hop := parseAddr(strings.TrimSpace(hops[comma+1:]))
		if !hop.IsValid() {
			break
		}
		if addr, hops = hop, hops[:max(comma, 0)]; !p.trusts(addr) {
			break
		}
	}
	return addr
}

// parseAddr reads an address with or without a port; it is zero for other text.
func parseAddr(text string) netip.Addr {
	addr, err := netip.ParseAddr(text)
	if err != nil {
		withPort, _ := netip.ParseAddrPort(text)
		addr = withPort.Addr()
	}
	return addr.Unmap().WithZone("")
}

// Network names what one client controls: an IPv4 address or an IPv6 /64.
func Network(addr netip.Addr) string {
	if addr.Is6() {
		return netip.PrefixFrom(addr, 64).Masked().String()
	}
	return addr.String()
}

type contextKey struct{}

// With carries the client's address from an endpoint to its limits and events.
func With(ctx context.Context, addr netip.Addr) context.Context {
	return context.WithValue(ctx, contextKey{}, addr)
}

// From returns what With was given, or the zero address.
func From(ctx context.Context) netip.Addr {
	addr, _ := ctx.Value(contextKey{}).(netip.Addr)
	return addr
}

// NetworkFrom returns the Network of the address in ctx.
func NetworkFrom(ctx context.Context) string { return Network(From(ctx)) }
