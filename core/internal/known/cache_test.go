package known

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/otjwt/otjwt/core/internal/share"
	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestCacheNeverGivesAWrongOrForgottenToken(t *testing.T) {
	for _, limit := range []int{1, 7, 64, 5000} {
		random, cache, model := rand.New(rand.NewPCG(1, 2)), NewCache(limit), map[string]*Token{}
		hits, now := 0, int64(0)
		for range 50_000 {
			name := fmt.Sprint("header.", random.IntN(300))
			switch now++; random.IntN(100) {
			case 0:
				cache.Sweep(now)
			case 1, 2, 3, 4, 5:
				if token := model[name]; token != nil {
					cache.Forget(token)
					delete(model, name)
				}
			default:
				got, found := cache.Get(name, now)
				kept := model[name] != nil && model[name].Forget > now
				if found && (!kept || got != model[name]) || !found && kept && limit == 5000 {
					t.Fatalf("limit %d: got %v for %s, want %v", limit, got, name, model[name])
				}
				if found {
					hits++
					continue
				}
				model[name] = &Token{Forget: now + random.Int64N(2000), Subject: name}
				model[name].AddOrigin(name+".signature", [32]byte{})
				cache.Remember(model[name], now)
			}
			if used := cache.shards[0].used; used > limit {
				t.Fatalf("limit %d: %d slots are in use", limit, used)
			}
		}
		rig.Equal(t, hits > 0, true)
		cache.Sweep(math.MaxInt64)
		for name := range model { // all bytes have been given back
			account := cache.budget.Account(name)
			cache.budget.Add(account, 2*leastCachedBytes*limit/(share.Divisor+1))
			rig.Equal(t, cache.budget.Exceeded(account), false)
			cache.budget.Add(account, -2*leastCachedBytes*limit/(share.Divisor+1))
		}
	}
}

func TestTokensNearestToBeingForgottenGoFirst(t *testing.T) {
	cache := NewCache(64)
	held := func() (forgets []int) {
		for forget := range 100 {
			if _, found := cache.Get(fmt.Sprint("header.", forget), 0); found {
				forgets = append(forgets, forget)
			}
		}
		return forgets
	}
	remember := func(forget int) {
		token := &Token{Forget: int64(forget), Subject: fmt.Sprint("u", forget)}
		token.AddOrigin(fmt.Sprint("header.", forget, ".signature"), [32]byte{})
		cache.Remember(token, 0)
	}
	for _, i := range rand.Perm(64) {
		remember(1 + i)
	}
	remember(99) // the cache is full, so this frees a quarter
	rig.Equal(t, held()[0], 17)
	cache.Sweep(62)
	rig.Equal(t, held(), []int{63, 64, 99})
}
