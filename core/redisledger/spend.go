package redisledger

import (
	"context"
	_ "embed" // for the script
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/otjwt/otjwt/core"
)

var (
	//go:embed spend.lua
	spendSource string
	spendScript = newEntryScript(spendSource)
	spendArgs   = map[bool][]any{false: {false}, true: {true}}
)

// The first byte of a record says whether its caller still wants it.
const unwanted, wanted = 0, 1

// askAlone is an outcome of spend.lua, which has then changed nothing.
const askAlone = 4

var errAskAlone = errors.New("the entry may be on another server")

// spendRecord is what spend.lua unpacks. It does all that need not be done in
// Lua, where it would cost several times as much.
func spendRecord(now time.Time, token string, stream uint64, counter uint32) []byte {
	const fixedBytes, chunkNameBytes = 29, 12
	offset := counter % chunkCounters
	r := append(make([]byte, 0, fixedBytes+2*len(token)), wanted)
	r = binary.BigEndian.AppendUint64(r, math.Float64bits(float64(now.UnixMilli())))
	r = append(r, byte(offset/8+1), 1<<(offset%8))
	// A token too long for these lengths is refused by maxRequestBytes.
	r = append(append(binary.BigEndian.AppendUint16(r, uint16(1+len(token))), 't'), token...)
	r = append(append(binary.BigEndian.AppendUint16(r, uint16(1+len(token)+chunkNameBytes)), 'c'), token...)
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(r, stream), counter/chunkCounters)
}

// Spend implements [core.Ledger].
func (l *Ledger) Spend(ctx context.Context, now time.Time, token core.TokenRef, stream uint64, counter uint32) error {
	reply, err := l.send(ctx, request{
		script: spendScript, key: l.entryKey(token.Session), args: spendArgs[l.stamped],
		spend: spendRecord(now, token.Token, stream, counter), growth: growth{ledger: l, now: now},
	})
	if err != nil {
		return fmt.Errorf("redis: %w", err)
	}
	switch outcome, ok := reply.(int64); {
	case !ok || outcome >= int64(len(verdicts)):
		return fmt.Errorf("redis: %v", reply)
	default:
		return verdicts[max(outcome, 0)] // a payer has been charged by now
	}
}
