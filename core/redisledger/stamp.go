package redisledger

import (
	"context"
	_ "embed" // for the script
	"errors"
	"fmt"

	"github.com/redis/go-redis/v9"

	"github.com/otjwt/otjwt/core"
)

// What entry.lua is given as the stamp, unless that is a guess.
const (
	readStamp = ""
	noStamp   = "none"
	stampWord = 5 // its place in a request
)

var (
	//go:embed stamp.lua
	stampSource   string
	witnessSource = stampSource + "local id, refusal = replicationID()\nreturn id or refusal"
)

// A guess spares the scripts of a batch from each reading the replication id, which
// costs more than the rest of their work. They are given the id that the node last
// reported, and a witness reads the real one after them, on the same connection.
//
// Redis draws a new id whenever it starts or becomes a primary. So a process that
// is the primary under an id known before the batch has been that throughout it.
// A wrong guess can only set bits in an entry that counts as missing anyway.
type guess struct {
	id      string
	witness *redis.Cmd
}

// newGuess sends the witness's source, so that Redis cannot lack it.
func newGuess(ctx context.Context, id string, keys []string) *guess {
	words := []any{"eval", witnessSource, len(keys)}
	for _, key := range keys {
		words = append(words, key)
	}
	return &guess{id, redis.NewCmd(ctx, words...)}
}

// check returns nil if a verdict that rests on the guess may be believed.
func (g *guess) check() error {
	if g == nil {
		return errors.New("redis: the script assumed a replication id that it was not given")
	}
	id, err := g.witness.Text()
	if err != nil {
		return fmt.Errorf("redis: %w", err)
	}
	if id != g.id {
		return core.ErrNotLive // the entry has the guess as its stamp
	}
	return nil
}
