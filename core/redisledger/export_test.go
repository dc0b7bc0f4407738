package redisledger

// Bounds, for the tests.
const (
	MaxBatches    = maxBatches
	MaxBatchCalls = maxBatchCalls
	MaxBatchBytes = maxBatchBytes
	MaxQueued     = maxQueued
	MaxQueueBytes = maxQueueBytes
	ExtraPerKey   = extraPerKey
)

// Queued counts the calls that wait to be sent.
func (l *Ledger) Queued() (n int) {
	count := func(l *lane) {
		l.mu.Lock()
		defer l.mu.Unlock()
		n += l.queue.calls
	}
	if l.single != nil {
		count(l.single)
		return n
	}
	l.cluster.mu.RLock()
	defer l.cluster.mu.RUnlock()
	for _, r := range l.cluster.routes {
		count(&r.lane)
	}
	return n
}
