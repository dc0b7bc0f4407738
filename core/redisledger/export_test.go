package redisledger

// Bounds, for the tests.
const (
	MaxBatches    = maxBatches
	MaxBatchCalls = maxBatchCalls
	MaxBatchBytes = maxBatchBytes
	MaxQueued     = maxQueued
	MaxQueueBytes = maxQueueBytes
	ExtraPerKey   = extraPerKey
	StallCheck    = stallCheck
)

func (l *Ledger) eachLane(look func(*lane)) {
	locked := func(l *lane) {
		l.mu.Lock()
		defer l.mu.Unlock()
		look(l)
	}
	if l.single != nil {
		locked(l.single)
		return
	}
	l.cluster.mu.RLock()
	defer l.cluster.mu.RUnlock()
	for _, r := range l.cluster.routes {
		locked(&r.lane)
	}
}

// Queued counts the calls that wait to be sent.
func (l *Ledger) Queued() (n int) {
	l.eachLane(func(l *lane) { n += l.queue.calls })
	return n
}

// Listening reports whether a caller waits for a bell.
func (l *Ledger) Listening() (listening bool) {
	l.eachLane(func(l *lane) { listening = listening || l.current != nil && l.current.bell != nil })
	return listening
}
