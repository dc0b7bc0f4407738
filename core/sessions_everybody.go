package core

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"

	"github.com/otjwt/otjwt/core/internal/guard"
)

const (
	subjectsPerPage = 1000
	// endingWorkers lets commits share a sync, and leaves connections for logins.
	endingWorkers = 8
)

func (s *sessions) endEverySession(ctx context.Context, progress *Progress, report func(Progress)) error {
	for {
		page, err := s.store.Subjects(ctx, progress.After, subjectsPerPage)
		if err != nil {
			return err
		}
		if len(page) == 0 {
			return s.finishEveryEnding(ctx)
		}
		ended, err := s.endPage(ctx, page, (*edit).markAllEnded)
		if progress.Sessions += ended; err != nil {
			return err
		}
		progress.After, progress.Subjects = page[len(page)-1], progress.Subjects+len(page)
		if report != nil {
			report(*progress)
		}
	}
}

// markAllEnded leaves the session keys to finishEndings. Store.Subjects goes by keys, so
// without them the next run would miss a subject whose ending has failed half-way.
func (e *edit) markAllEnded() (n int) {
	for i, session := range e.Sessions {
		if !session.Ended {
			e.Sessions[i].Ended = true
			n++
		}
	}
	return n
}

// finishEveryEnding is for what a logout has left half done, perhaps of a subject that has no key left.
func (s *sessions) finishEveryEnding(ctx context.Context) error {
	if s.endedLister == nil {
		return s.retryEndings(ctx)
	}
	gate := guard.New("store", s.limits.Timeout)
	for {
		page, err := guard.Call(ctx, gate, "", func(ctx context.Context) ([]string, error) { return s.endedLister.EndedSubjects(ctx, subjectsPerPage) })
		if err == nil {
			_, err = s.endPage(ctx, page, func(*edit) int { return 0 })
		}
		if err != nil || len(page) < subjectsPerPage {
			return err
		}
	}
}

// endPage updates each subject, and adds up what end returns. It stops at the first failure.
func (s *sessions) endPage(ctx context.Context, subjects []string, end func(*edit) int) (int, error) {
	var (
		next, ended atomic.Int64
		failed      atomic.Bool
		errs        [endingWorkers]error
		workers     sync.WaitGroup
	)
	for worker := range errs {
		workers.Go(func() {
			for i := next.Add(1) - 1; i < int64(len(subjects)) && !failed.Load(); i = next.Add(1) - 1 {
				var n int
				err := ctx.Err() // a store in memory does not look
				if err == nil {
					err = s.update(ctx, subjects[i], func(e *edit) error { n = end(e); return nil })
				}
				if errs[worker] = err; err != nil {
					failed.Store(true)
					return
				}
				ended.Add(int64(n))
			}
		})
	}
	workers.Wait()
	return int(ended.Load()), cmp.Or(errs[:]...)
}
