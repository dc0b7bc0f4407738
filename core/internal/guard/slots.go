package guard

import (
	"context"
	"fmt"
	"strings"
	"sync"
)

// slots bounds the calls that are running, in all and for each owner.
type slots struct {
	all      chan struct{}
	perOwner int

	mu     sync.Mutex
	owners map[string]*ownerSlots // only those with a call running or waiting
}

type ownerSlots struct {
	name  string
	held  chan struct{}
	users int
}

func newSlots(all, perOwner int) *slots {
	return &slots{all: make(chan struct{}, all), perOwner: perOwner, owners: map[string]*ownerSlots{}}
}

func (s *slots) take(ctx context.Context, owner string) (release func(), err error) {
	if owner == "" {
		return func() { <-s.all }, acquire(ctx, s.all)
	}
	o := s.join(owner)
	if err = acquire(ctx, o.held); err == nil {
		if err = acquire(ctx, s.all); err == nil {
			return func() { <-s.all; <-o.held; s.leave(o) }, nil
		}
		<-o.held
	}
	s.leave(o)
	return nil, err
}

func acquire(ctx context.Context, held chan struct{}) error {
	select {
	case held <- struct{}{}: // a free slot is taken even if ctx has ended
		return nil
	default:
	}
	select {
	case held <- struct{}{}:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("not called, because %d earlier calls have not returned: %w", cap(held), ctx.Err())
	}
}

func (s *slots) join(owner string) *ownerSlots {
	s.mu.Lock()
	defer s.mu.Unlock()
	o := s.owners[owner]
	if o == nil {
		o = &ownerSlots{name: strings.Clone(owner), held: make(chan struct{}, s.perOwner)}
		s.owners[o.name] = o
	}
	o.users++
	return o
}

func (s *slots) leave(o *ownerSlots) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if o.users--; o.users == 0 {
		delete(s.owners, o.name)
	}
}
