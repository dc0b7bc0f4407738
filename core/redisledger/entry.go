package redisledger

import (
	"context"
	_ "embed" // for the script
	"encoding/binary"
	"fmt"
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
	entryScript = newScript(fmt.Sprintf("local MAX_FIELDS = %d\n%s%s", maxFields, stampSource, entrySource))
)

func (l *Ledger) entryKey(session string) string { return l.prefix + "session:" + session }

func (l *Ledger) onEntry(ctx context.Context, operation string, now time.Time, token core.TokenRef, args ...any) (first, second int64, err error) {
	r := entryScript.request(l.entryKey(token.Session), 4+len(args))
	r.words = append(append(r.words, operation, l.stamp, now.UnixMilli(), strings.Clone(token.Token)), args...)
	r.guessable = l.stamp == readStamp && (operation == "spend" || operation == "highest")
	r.logout = operation == "drop"
	return l.verdict(ctx, r)
}

// grow is onEntry for an operation that may add fields.
func (l *Ledger) grow(ctx context.Context, operation string, now time.Time, token core.TokenRef, args ...any) error {
	payer, _, err := l.onEntry(ctx, operation, now, token, args...)
	if err != nil || payer == 0 {
		return err
	}
	return l.charge(ctx, now, payer, token.Session)
}

// A stream travels as bytes: Lua's numbers have only 53 bits.
func streamName(stream uint64) []byte {
	return binary.BigEndian.AppendUint64(make([]byte, 0, 12), stream)
}

// Admit implements [core.Ledger].
func (l *Ledger) Admit(ctx context.Context, now time.Time, token core.TokenRef, ttl time.Duration) error {
	return l.grow(ctx, "admit", now, token, now.Add(ttl).UnixMilli(), payer(ctx))
}

// Spend implements [core.Ledger].
func (l *Ledger) Spend(ctx context.Context, now time.Time, token core.TokenRef, stream uint64, counter uint32) error {
	chunk := binary.BigEndian.AppendUint32(streamName(stream), counter/chunkCounters)
	return l.grow(ctx, "spend", now, token, chunk, counter%chunkCounters)
}

// Highest implements [core.Ledger].
func (l *Ledger) Highest(ctx context.Context, now time.Time, token core.TokenRef, stream uint64) (uint32, error) {
	index, offset, err := l.onEntry(ctx, "highest", now, token, streamName(stream))
	return uint32(index*chunkCounters + offset), err
}

// Strike implements [core.Ledger].
func (l *Ledger) Strike(ctx context.Context, now time.Time, token core.TokenRef, limit int) error {
	_, _, err := l.onEntry(ctx, "strike", now, token, limit)
	return err
}

// Drop implements [core.Ledger].
func (l *Ledger) Drop(ctx context.Context, session string) error {
	_, _, err := l.onEntry(ctx, "drop", time.Time{}, core.TokenRef{Session: session})
	return err
}
