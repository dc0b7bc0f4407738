// Package sweep runs chores at intervals, and keeps a list of what is to be tried again.
package sweep

import (
	"context"
	"sync"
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
	// Often has it run every 5 seconds, and not once a minute.
	Often bool
}

// Sweeper has two goroutines until Close, so that a long chore delays none that is Often.
type Sweeper struct {
	chores []Chore
	// Each chore has a gate of its own, so that one that hangs or panics stops
	// neither the others nor Close.
	gates   []*guard.Gate
	failed  func(context.Context, error)
	stop    context.CancelFunc
	running sync.WaitGroup
}

// Start returns a sweeper whose Close waits up to grace for a chore.
func Start(grace time.Duration, failed func(context.Context, error), chores ...Chore) *Sweeper {
	ctx, stop := context.WithCancel(context.Background())
	s := &Sweeper{chores: chores, failed: failed, stop: stop}
	for _, chore := range chores {
		s.gates = append(s.gates, guard.NewSerial(chore.Name, timeout, grace))
	}
	s.running.Go(func() { s.untilDone(ctx, every, false) })
	s.running.Go(func() { s.untilDone(ctx, often, true) })
	return s
}

// Close may be called twice.
func (s *Sweeper) Close() {
	s.stop()
	s.running.Wait()
}

func (s *Sweeper) untilDone(ctx context.Context, period time.Duration, often bool) {
	ticker := time.NewTicker(period)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			s.run(ctx, often)
		}
	}
}

// Run does each chore now.
func (s *Sweeper) Run(ctx context.Context) {
	s.run(ctx, true)
	s.run(ctx, false)
}

func (s *Sweeper) run(ctx context.Context, often bool) {
	for i, chore := range s.chores {
		if chore.Often != often {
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
