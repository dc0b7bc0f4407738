package spent

import (
	"fmt"
	"math"
	"time"
)

// A token's boxes are packed behind its id, so that finding the token fetches them too.
// Each is a name and a box, both behind their length in one byte.

func (t *Token) id() string { return t.text[:t.idLength] }

func (t *Token) packedBoxes() string { return t.text[t.idLength:] }

// box returns a copy of a box, or nil.
func (t *Token) box(name string) []byte {
	for rest := t.packedBoxes(); rest != ""; {
		var found, box string
		found, rest = cutPacked(rest)
		if box, rest = cutPacked(rest); found == name {
			return []byte(box)
		}
	}
	return nil
}

func cutPacked(packed string) (value, rest string) {
	end := 1 + int(packed[0])
	return packed[1:end], packed[end:]
}

// PutBoxes gives a live token its boxes.
func (l *Ledger) PutBoxes(now time.Time, ref Ref, boxes map[string][]byte) error {
	packed := make([]byte, 0, 4*MaxBoxBytes)
	for name, box := range boxes {
		if len(name) > math.MaxUint8 || len(box) > MaxBoxBytes {
			return fmt.Errorf("otjwt: a box has %d bytes and its name %d; the most are %d and %d", len(box), len(name), MaxBoxBytes, math.MaxUint8)
		}
		packed = append(append(packed, byte(len(name))), name...)
		packed = append(append(packed, byte(len(box))), box...)
	}
	e, t := l.lock(now, ref)
	if t == nil {
		return ErrNotLive
	}
	defer e.mu.Unlock()
	t.text = t.id() + string(packed)
	l.grew(e)
	return nil
}

// Boxes returns a token's boxes, with nil for each that it lacks.
func (l *Ledger) Boxes(now time.Time, ref Ref, names []string) [][]byte {
	boxes := make([][]byte, len(names))
	if e, t := l.lock(now, ref); t != nil {
		defer e.mu.Unlock()
		for i, name := range names {
			boxes[i] = t.box(name)
		}
	}
	return boxes
}
