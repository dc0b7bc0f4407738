package redisledger

import (
	"cmp"
	"context"
	_ "embed" // for the script
	"encoding/binary"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/otjwt/otjwt/core"
)

const (
	// A chunk's bits and its link fit the 64 bytes up to which Redis packs a
	// small hash tightly. Stored entries depend on this number.
	chunkCounters = 384
	// fieldBytes is about what Redis takes for one field of a large entry.
	fieldBytes = 160
	maxFields  = core.MaxEntryBytes / fieldBytes
)

var (
	//go:embed entry.lua
	entrySource string
	//go:embed operations.lua
	operationsSource string
	entryScript      = newEntryScript(operationsSource)
)

// luaConstants replace these words wherever a script has them, even inside a string.
// As variables, Redis would allocate each for each run.
var luaConstants = map[string]string{
	"OK": "0", "NOT_LIVE": "1", "SPENT": "2", // see verdicts
	"ASK_ALONE":    strconv.Itoa(askAlone),
	"MAX_FIELDS":   strconv.Itoa(maxFields),
	"STEP_FIELDS":  strconv.Itoa(stepFields),
	"BITMAP_BYTES": strconv.Itoa(chunkCounters / 8),
	"STREAM_BYTES": "8",
	"INDEX_ZERO":   `'\0\0\0\0'`,
	"TOKEN_FORMAT": "'>ddd'",
}

func newEntryScript(rest string) *script {
	return newScript(regexp.MustCompile(`\b[A-Z_]+\b`).ReplaceAllStringFunc(entrySource+rest, func(word string) string {
		return cmp.Or(luaConstants[word], word)
	}))
}

func (l *Ledger) entryKey(session string) string { return l.prefix + "session:" + session }

func (l *Ledger) onEntry(operation string, now time.Time, token core.TokenRef, args ...any) request {
	common := []any{l.stamped, operation, now.UnixMilli(), strings.Clone(token.Token)}
	return request{script: entryScript, key: l.entryKey(token.Session), args: append(common, args...), logout: operation == "drop"}
}

// Admit implements [core.Ledger].
func (l *Ledger) Admit(ctx context.Context, now time.Time, token core.TokenRef, ttl time.Duration) error {
	r := l.onEntry("admit", now, token, now.Add(ttl).UnixMilli(), payer(ctx))
	r.growth = growth{ledger: l, now: now}
	_, _, err := l.verdict(ctx, r)
	return err
}

// Highest implements [core.Ledger].
func (l *Ledger) Highest(ctx context.Context, now time.Time, token core.TokenRef, stream uint64) (uint32, error) {
	// A stream travels as bytes: Lua's numbers have only 53 bits.
	index, offset, err := l.verdict(ctx, l.onEntry("highest", now, token, binary.BigEndian.AppendUint64(nil, stream)))
	return uint32(index*chunkCounters + offset), err
}

// Strike implements [core.Ledger].
func (l *Ledger) Strike(ctx context.Context, now time.Time, token core.TokenRef, limit int) error {
	_, _, err := l.verdict(ctx, l.onEntry("strike", now, token, limit))
	return err
}

// Drop implements [core.Ledger].
func (l *Ledger) Drop(ctx context.Context, session string) error {
	_, _, err := l.verdict(ctx, l.onEntry("drop", time.Time{}, core.TokenRef{Session: session}))
	return err
}
