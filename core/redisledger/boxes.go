package redisledger

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/otjwt/otjwt/core"
)

// A box is stored as a chunk and its highest index, under a name that is too short
// to be a stream's. So whatever removes a token's chunks removes its boxes too,
// even the script of a server that knows nothing of boxes. In place of its bits the
// chunk has the box's length and head; the other field has the tail. Up to 111
// bytes, both are small enough for Redis to pack the hash tightly.
const (
	boxNameBytes = 6
	maxBoxes     = 48
	headBytes    = chunkCounters/8 - 1
)

var _ core.BoxLedger = (*Ledger)(nil)

func checkBoxName(name string) error {
	if len(name) != boxNameBytes {
		return fmt.Errorf("redisledger: a box's name has %d bytes, and must have %d", len(name), boxNameBytes)
	}
	return nil
}

// PutBoxes implements [core.BoxLedger]. A box that the token already has is kept.
func (l *Ledger) PutBoxes(ctx context.Context, now time.Time, token core.TokenRef, boxes map[string][]byte) error {
	if len(boxes) > maxBoxes {
		return fmt.Errorf("redisledger: got %d boxes, and a token takes at most %d", len(boxes), maxBoxes)
	}
	args := make([]any, 0, 3*len(boxes))
	for name, box := range boxes {
		if err := checkBoxName(name); err != nil {
			return err
		}
		if len(box) == 0 || len(box) > core.MaxBoxBytes {
			return fmt.Errorf("redisledger: a box has %d bytes, and must have 1 to %d", len(box), core.MaxBoxBytes)
		}
		head := make([]byte, 1+headBytes)
		head[0] = byte(len(box))
		n := copy(head[1:], box)
		args = append(args, []byte(name), head, string(box[n:]))
	}
	r := l.onEntry("boxes", now, token, args...)
	r.growth = growth{ledger: l, now: now, boxed: strings.Clone(token.Token)}
	_, _, err := l.verdict(ctx, r)
	return err
}

// Boxes implements [core.BoxLedger].
func (l *Ledger) Boxes(ctx context.Context, _ time.Time, token core.TokenRef, names []string) ([][]byte, error) {
	boxes := make([][]byte, len(names))
	if len(names) == 0 {
		return boxes, nil
	}
	asked := make([]any, 0, 2*len(names))
	for _, name := range names {
		if err := checkBoxName(name); err != nil {
			return nil, err
		}
		asked = append(asked, "c"+token.Token+name, "h"+token.Token+name)
	}
	reply, err := l.send(ctx, request{key: l.entryKey(token.Session), args: asked})
	if err != nil {
		return nil, fmt.Errorf("redis: %w", err)
	}
	fields, _ := reply.([]any)
	if len(fields) != 2*len(names) {
		return nil, fmt.Errorf("redis: got %d fields for %d boxes", len(fields), len(names))
	}
	for i := range boxes {
		head, _ := fields[2*i].(string)
		tail, _ := fields[2*i+1].(string)
		boxes[i] = joinBox(head, tail)
	}
	return boxes, nil
}

// joinBox returns nil unless the two fields make a whole box.
func joinBox(head, tail string) []byte {
	if len(head) <= headBytes || head[0] == 0 {
		return nil
	}
	size := int(head[0])
	head = head[1 : 1+min(size, headBytes)]
	if size > core.MaxBoxBytes || len(head)+len(tail) != size {
		return nil
	}
	return append(append(make([]byte, 0, size), head...), tail...)
}
