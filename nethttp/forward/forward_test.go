package forward

import "testing"

// A request cannot show this: the environment's proxy is never used for loopback.
func TestDefaultBaseTakesNoProxy(t *testing.T) {
	if newBase().Proxy != nil {
		t.Fatal("a proxy would see the assertions")
	}
}
