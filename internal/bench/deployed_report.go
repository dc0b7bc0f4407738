package main

import (
	"fmt"
	"io"
	"slices"
	"strconv"
)

const usageColumns = "server + Redis + PostgreSQL | p99 | Redis round trips | store reads"

func (u usage) String() string {
	return fmt.Sprintf("%.1f + %.1f + %.1f | %.0f µs | %.2f | %.2f", u.server, u.redis, u.postgres, u.p99, u.redisTrips, u.storeReads)
}

// report prints a table for each setting. On a single Redis, it ends all sessions.
func (d *deployment) report(out io.Writer, settings []setting) {
	printf := func(format string, args ...any) { must(fmt.Fprintf(out, format, args...)) }
	where := ""
	if len(d.redis) > 1 {
		where = fmt.Sprintf(", on a Cluster of %d primaries", len(d.redis))
	}
	for _, s := range settings {
		rounds := d.compare(s)
		middle := func(name string) usage { return rounds[name][s.rounds/2] }
		printf("%s sessions, %d in flight%s, per request:\n\n", thousands(s.sessions), s.inFlight, where)
		printf("| scheme | CPU in µs (range) | %s | ÷ deny-list | target | met |\n|---|---|---|---|---|---|---|---|---|\n", usageColumns)
		for _, name := range s.schemes {
			u, target, met := middle(name), "", true
			relative := u.cpu() / middle(denyList).cpu()
			if most, set := s.targets[name]; set {
				target, met = fmt.Sprint("≤ ", most), relative <= most
				if name == notSeen {
					target += ", no store read"
					met = met && !slices.ContainsFunc(rounds[name], func(u usage) bool { return u.storeReads > 0 })
				}
			}
			printf("| %s | **%.1f** (%.0f to %.0f) | %v | %s | %s | %s |\n", schemes[name].title,
				u.cpu(), rounds[name][0].cpu(), rounds[name][s.rounds-1].cpu(), u, ratio(relative), target, verdict(target, met))
		}
		printf("\n")
	}
	if len(d.redis) == 1 {
		printf("Redis memory per session: %.0f B\n\n", d.flushLedger())
	}
}

func thousands(n int) string {
	if n < 1000 {
		return strconv.Itoa(n)
	}
	return fmt.Sprintf("%s,%03d", thousands(n/1000), n%1000)
}
