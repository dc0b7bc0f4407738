package bell

import "time"

// While no thread is free, Go asks the poller only every 10 ms, and its goroutines join
// the back of the queue. A bell is then slow, and saves nothing. So after one is heard
// late, none is handed out for restFactor times the delay. If that soon happens again,
// the rest is doubled, up to maxFactor times the delay.
const (
	late       = 200 * time.Microsecond
	restFactor = 50
	maxFactor  = 1000
	maxRest    = 5 * time.Second
	calmBells  = 32 // so many on time in a row end the doubling
)

// rest decides when bells may be used. Times are those of clock.
type rest struct {
	until, length time.Duration
	onTime        int
}

func (r *rest) heard(now, delay time.Duration) {
	if delay > late {
		r.length = min(max(restFactor*delay, 2*r.length), maxFactor*delay, maxRest)
		r.until, r.onTime = max(r.until, now+r.length), 0
	} else if r.onTime++; r.onTime == calmBells {
		r.length = 0
	}
}
