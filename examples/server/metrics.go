package main

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/otjwt/otjwt/core"
)

const metricsType = "text/plain; version=0.0.4; charset=utf-8"

// metrics counts events in Prometheus's text format. Its labels come from
// otjwt's constants, never from a client, so the series are few and need no
// escaping. A real server keeps /metrics away from the public.
type metrics struct {
	mu       sync.Mutex
	events   map[string]uint64
	refusals map[string]uint64
}

func newMetrics() *metrics {
	return &metrics{events: map[string]uint64{}, refusals: map[string]uint64{}}
}

// count is the Config.OnEvent hook.
func (m *metrics) count(_ context.Context, e core.Event) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if e.Kind == core.EventRefusal {
		m.refusals[string(e.Code)]++
	} else {
		m.events[string(e.Kind)]++
	}
}

func (m *metrics) text() []byte {
	m.mu.Lock()
	defer m.mu.Unlock()
	out := appendCounter(nil, "otjwt_events_total", "Logins, renewals and changes to accounts and keys.", "kind", m.events)
	return appendCounter(out, "otjwt_refusals_total", "Refused requests.", "code", m.refusals)
}

func appendCounter(out []byte, name, help, label string, counts map[string]uint64) []byte {
	out = fmt.Appendf(out, "# HELP %s %s\n# TYPE %s counter\n", name, help, name)
	for _, value := range slices.Sorted(maps.Keys(counts)) {
		out = fmt.Appendf(out, "%s{%s=%q} %d\n", name, label, value, counts[value])
	}
	return out
}
