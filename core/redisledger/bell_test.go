package redisledger

import "testing"

// A batch holds one bell, so a second caller's would leave the first waiting for good.
func TestOnlyABatchsSoleCallerGetsItsBell(t *testing.T) {
	caller, other := new(attempt), new(attempt)
	for i, b := range []*batch{nil, {attempts: []*attempt{other}}, {attempts: []*attempt{caller, other}}} {
		if got := b.bellFor(caller); got != nil {
			t.Errorf("batch %d gave a bell", i)
		}
	}
}
