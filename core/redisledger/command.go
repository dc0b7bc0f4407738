package redisledger

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/redis/go-redis/v9"
)

// command is what the driver is given for one attempt, or for several spends. These
// then share the start of a script and its reading of the replication id, which
// cost more than the spend itself.
type command struct {
	*redis.Cmd
	attempts []*attempt
	records  []byte // of the spends, in a row
}

func newCommand(attempts []*attempt) *command {
	c, first := &command{attempts: attempts}, attempts[0]
	room := 1 + len(attempts) + len(first.args)
	if first.script != nil {
		room += 3 // the script, the number of keys, and the records
	}
	words := make([]any, 0, room)
	switch {
	case first.script == nil:
		words = append(words, "hmget")
	case slices.ContainsFunc(attempts, func(a *attempt) bool { return a.withSource }):
		words = append(words, "eval", first.script.source, len(attempts))
	default:
		words = append(words, "evalsha", first.script.digest, len(attempts))
	}
	c.records = make([]byte, 0, len(attempts)*len(first.spend))
	for _, a := range attempts {
		words, c.records = append(words, a.key), append(c.records, a.spend...)
	}
	if words = append(words, first.args...); first.spend != nil {
		words = append(words, c.records)
	}
	c.Cmd = redis.NewCmd(context.Background(), words...)
	return c
}

// NoRetry turns off the driver's retries. After a lost reply, a second Spend
// would find the mark of the first and call an honest request a replay.
func (*command) NoRetry() bool { return true }

// Args is what the driver writes, perhaps after a long wait for a connection. It
// leaves out the calls that have ended by then. If none is left, a harmless read
// keeps the command's place in its pipeline.
func (c *command) Args() []any {
	left, place := len(c.attempts), 0
	for _, a := range c.attempts {
		if a.abandoned() {
			if left--; a.spend != nil {
				c.records[place] = unwanted
			}
		}
		place += len(a.spend)
	}
	switch first := c.attempts[0]; {
	case left > 0:
		return c.Cmd.Args()
	case first.spend != nil: // a number would pass for an outcome
		return []any{"hmget", first.key, "none"}
	default: // the key may not be a hash
		return []any{"pttl", first.key}
	}
}

// deliver answers the attempts. The driver's error counts only if the command has
// no answer of its own, since it may be another's.
func (c *command) deliver(driver error) {
	reply, err := c.Result()
	if reply == nil && err == nil {
		err = cmp.Or(driver, errHook)
	}
	outcomes := []any{reply}
	if len(c.attempts) > 1 {
		outcomes, _ = reply.([]any)
	}
	for i, a := range c.attempts {
		switch {
		case err != nil || a.spend == nil:
			a.reply, a.err = reply, err
		case len(outcomes) != len(c.attempts):
			a.err = fmt.Errorf("unexpected reply %v", reply)
		case outcomes[i] == int64(askAlone):
			a.err = errAskAlone
		default:
			a.reply = outcomes[i]
		}
		if a.err == nil && a.growth.ledger != nil {
			a.startCharge()
		}
	}
}
