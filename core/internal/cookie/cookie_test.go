package cookie

import (
	"net/http"
	"testing"
	"time"

	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

func TestNameGivesWayOnlyToAnotherPort(t *testing.T) {
	const standard, other = "https://example.com", "https://example.com:8443"
	noPort := wire.Encode(make([]byte, valueBytes))
	for _, c := range []struct{ origin, brought, want string }{
		{other, "", "__Host-otjwt"},
		{other, "__Host-otjwt=" + newValue(8443), "__Host-otjwt"},
		{other, "__Host-otjwt=" + newValue(443), "__Host-otjwt-8443"},
		{other, "__Host-otjwt=" + noPort, "__Host-otjwt-8443"},
		{other, "__Host-otjwt-8443=" + newValue(8443), "__Host-otjwt-8443"},
		{standard, "__Host-otjwt=" + noPort, "__Host-otjwt"},
		{standard, "__Host-otjwt=" + newValue(8443), "__Host-otjwt-443"},
		{standard, "__Host-otjwt-8443=" + newValue(8443), "__Host-otjwt"},
	} {
		cookie := For(http.Header{"Cookie": {c.brought}}, c.origin, time.Hour, func(string) bool { return false })
		rig.Equal(t, cookie.Name, c.want)
		rig.Lacks(t, c.brought, cookie.Value)
	}
}

func TestValueCountsOnlyUnderOurNames(t *testing.T) {
	value := newValue(443)
	for name, want := range map[string]bool{
		"__Host-otjwt": true, "__Host-otjwt-8443": true,
		"otjwt": false, "otjwt-8443": false, "__Host-otjwt-": false, "__Host-otjwt8443": false, "__Host-otjwt-x": false,
	} {
		rig.Equal(t, Matches(http.Header{"Cookie": {name + "=" + value}}, "https://example.com", Hash(value)), want)
	}
}
