// Package sweep runs chores at intervals, and keeps a list of what is to be tried again.
package sweep

import (
	"context"
	"time"

	"github.com/otjwt/otjwt/core/internal/guard"
)

const (
	every   = time.Minute
	often   = 5 * time.Second
	timeout = 30 * time.Second
)

// Chore is one part of the sweep.
type Chore struct {
	Name string
	Run  func(context.Context) error
	// Often has it run every 5 seconds, and not only once a minute.
	Often bool
}

// Sweeper has one goroutine until Close.
type Sweeper struct {
	chores []Chore
	// Each chore has a gate of its own, so that one that hangs or panics stops
	// neither the others nor Close.
	gates   []*guard.Gate
	failed  func(context.Context, error)
	stop    context.CancelFunc
	stopped chan struct{}
}

// Start returns a sweeper whose Close waits up to grace for a chore.
func Start(grace time.Duration, failed func(context.Context, error), chores ...Chore) *Sweeper {
	ctx, stop := context.WithCancel(context.Background())
	s := &Sweeper{chores: chores, failed: failed, stop: stop, stopped: make(chan struct{})}
	for _, chore := range chores {
		s.gates = append(s.gates, guard.NewSerial(chore.Name, timeout, grace))
	}
	go s.untilDone(ctx)
	return s
}

// Close may be called twice.
func (s *Sweeper) Close() {
	s.stop()
	<-s.stopped
}

func (s *Sweeper) untilDone(ctx context.Context) {
	defer close(s.stopped)
	ticker := time.NewTicker(often)
	defer ticker.Stop()
	for due := time.Now().Add(every - often/2); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			all := !time.Now().Before(due)
			if all {
				due = time.Now().Add(every - often/2) // a tick comes a little early or late
			}
			s.run(ctx, all)
		}
	}
}

// Run does each chore now.
func (s *Sweeper) Run(ctx context.Context) { s.run(ctx, true) }

func (s *Sweeper) run(ctx context.Context, all bool) {
	for i, chore := range s.chores {
		if !all && !chore.Often {
			continue
		}
		err := s.gates[i].Do(ctx, "", chore.Run)
		if ctx.Err() != nil {
			return
		}
		if err != nil {
			s.failed(ctx, err)
		}
	}
}
