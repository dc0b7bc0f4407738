package core

import (
	"net/netip"
	"slices"
	"strings"
)

const maxForwardedHops = 32

// proxies are the peers whose X-Forwarded-For is believed.
type proxies struct {
	ranges []netip.Prefix
	unix   bool
}

func parseProxies(texts []string, m *mistakes) (p proxies) {
	for _, text := range texts {
		text = strings.TrimSpace(text)
		if prefix, err := netip.ParsePrefix(text); err == nil {
			p.ranges = append(p.ranges, prefix)
		} else if addr, err := netip.ParseAddr(text); err == nil {
			p.ranges = append(p.ranges, netip.PrefixFrom(addr.Unmap(), addr.Unmap().BitLen()))
		} else if text == "unix" {
			p.unix = true
		} else {
			m.addf(`TrustedProxies has %q: write an address, a range such as 10.0.0.0/8, or "unix"`, text)
		}
	}
	return p
}

func (p proxies) trusts(addr netip.Addr) bool {
	if !addr.IsValid() {
		return p.unix
	}
	return slices.ContainsFunc(p.ranges, func(r netip.Prefix) bool { return r.Contains(addr) })
}

// client returns the nearest hop that is not a trusted proxy. It reads from
// the right: the left of X-Forwarded-For is whatever the client wrote.
func (p proxies) client(req *Request) netip.Addr {
	addr := parseAddr(req.RemoteAddr)
	if !p.trusts(addr) {
		return addr
	}
	hops := strings.Join(req.Header.Values("X-Forwarded-For"), ",")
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

// network names what one client controls: an IPv4 address or an IPv6 /64.
func network(addr netip.Addr) string {
	if addr.Is6() {
		return netip.PrefixFrom(addr, 64).Masked().String()
	}
	return addr.String()
}
