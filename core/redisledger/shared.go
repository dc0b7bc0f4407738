package redisledger

// Shared implements [core.BoxLedger].
func (l *Ledger) Shared() bool { return true }
