package sweep

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
)

// MaxBacklog bounds a Backlog.
const MaxBacklog = 4096

// Backlog is a set of names. The zero value is empty.
type Backlog struct {
	mu    sync.Mutex
	names map[string]bool
}

// Add does nothing if the backlog is full.
func (b *Backlog) Add(name string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.names == nil {
		b.names = map[string]bool{}
	}
	if len(b.names) < MaxBacklog {
		b.names[strings.Clone(name)] = true
	}
}

// Retry calls try for each name, in random order. Those that fail stay, and a
// few failures end the round, since most likely all would fail.
func (b *Backlog) Retry(ctx context.Context, try func(name string) error) error {
	const mostFailures = 4
	var failures []error
	b.mu.Lock()
	names := slices.Collect(maps.Keys(b.names))
	b.mu.Unlock()
	for _, name := range names {
		if err := ctx.Err(); err != nil {
			return err
		}
		b.mu.Lock()
		delete(b.names, name) // first, so that one that is added meanwhile stays
		b.mu.Unlock()
		if err := try(name); err != nil {
			b.Add(name)
			if failures = append(failures, err); len(failures) == mostFailures {
				break
			}
		}
	}
	return cmp.Or(failures...)
}
