package core

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
)

const (
	subjectsPerPage = 1000
	// endingWorkers lets commits share a sync, and leaves connections for logins.
	endingWorkers = 8
)

func (s *sessions) endEverySession(ctx context.Context, progress *Progress, report func(Progress)) error {
	for {
		page, err := s.store.Subjects(ctx, progress.After, subjectsPerPage)
		if err != nil || len(page) == 0 {
			return err
		}
		ended, err := s.endPage(ctx, page)
		if progress.Sessions += ended; err != nil {
			return err
		}
		progress.After, progress.Subjects = page[len(page)-1], progress.Subjects+len(page)
		if report != nil {
			report(*progress)
		}
	}
}

// endPage stops at the first failure.
func (s *sessions) endPage(ctx context.Context, subjects []string) (int, error) {
	var (
		next, ended atomic.Int64
		failed      atomic.Bool
		errs        [endingWorkers]error
		workers     sync.WaitGroup
	)
	for worker := range errs {
		workers.Go(func() {
			for i := next.Add(1) - 1; i < int64(len(subjects)) && !failed.Load(); i = next.Add(1) - 1 {
				var n int64
				err := ctx.Err() // a store in memory does not look
				if err == nil {
					err = s.endSessions(ctx, subjects[i], func(SessionRecord) bool { n++; return true })
				}
				if errs[worker] = err; err != nil {
					failed.Store(true)
					return
				}
				ended.Add(n)
			}
		})
	}
	workers.Wait()
	return int(ended.Load()), cmp.Or(errs[:]...)
}
