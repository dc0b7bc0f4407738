package clientaddr

import (
	"net/http"
	"net/netip"
	"testing"

	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestClientIsTheNearestHopThatIsNotTrusted(t *testing.T) {
	proxies, unknown := ParseProxies([]string{"10.0.0.0/8", " unix ", "proxy.example"})
	rig.Equal(t, unknown, []string{"proxy.example"})
	forwarded := http.Header{"X-Forwarded-For": {"192.0.2.66, 192.0.2.1", "10.0.0.2"}}
	for peer, want := range map[string]string{"10.0.0.1:80": "192.0.2.1", "@": "192.0.2.1", "[::ffff:192.0.2.9]:80": "192.0.2.9"} {
		rig.Equal(t, proxies.Client(peer, forwarded).String(), want)
	}
}

func TestOneClientHasAWholeIPv6Network(t *testing.T) {
	rig.Equal(t, NetworkFrom(With(t.Context(), netip.MustParseAddr("2001:db8::1:2"))), "2001:db8::/64")
}
