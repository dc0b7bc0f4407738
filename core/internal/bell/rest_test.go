package bell

import (
	"testing"
	"time"
)

func TestRestGrowsWhileBellsAreLate(t *testing.T) {
	const ms = time.Millisecond
	var r rest
	for i, step := range []struct {
		onTime      int
		delay, rest time.Duration
	}{
		{0, ms, 50 * ms},
		{0, ms, 100 * ms},
		{calmBells - 1, ms, 200 * ms},
		{1, ms, 400 * ms},
		{0, 60 * ms, 3 * time.Second},
		{0, 10 * ms, maxRest},
		{0, ms, time.Second},
		{calmBells, ms, 50 * ms},
		{calmBells, time.Hour, maxRest},
	} {
		now, before := time.Duration(i)*time.Minute, r.until
		for range step.onTime {
			if r.heard(now, late); r.until != before {
				t.Fatalf("step %d: a bell on time began a rest", i)
			}
		}
		if r.heard(now, step.delay); r.until-now != step.rest {
			t.Errorf("step %d: the rest lasts %v, want %v", i, r.until-now, step.rest)
		}
	}
}

func TestBellThatWasOutDoesNotCutARestShort(t *testing.T) {
	var r rest
	r.heard(0, time.Second)
	if r.heard(time.Millisecond, 2*late); r.until != maxRest {
		t.Errorf("the rest ends at %v, want %v", r.until, maxRest)
	}
}
