package box

import (
	"slices"
	"strings"

	"github.com/otjwt/otjwt/internal/wire"
)

// Keys are those of several origins under one master secret.
type Keys []Key

// Names returns the names of the boxes, in order.
func (keys Keys) Names() []string {
	names := make([]string, len(keys))
	for i, key := range keys {
		names[i] = key.Name
	}
	return names
}

// SealAll returns a JWT⁰'s box for each key, by name. c needs no Seed or Signature.
func (keys Keys) SealAll(c Contents, clientKey []byte, jwt0, tokenID string) map[string][]byte {
	dot := strings.LastIndexByte(jwt0, '.')
	signature, _ := wire.Decode(jwt0[dot+1:])
	copy(c.Signature[:], signature)
	boxes := make(map[string][]byte, len(keys))
	for _, key := range keys {
		c.Seed = wire.Seed(clientKey, key.Origin, jwt0)
		if box := key.Seal(&c, jwt0[:dot], tokenID); box != nil {
			boxes[key.Name] = box
		}
	}
	return boxes
}

// OpenAll takes a box for each key, and reports whether all of them have opened. It
// uses room's memory if their contents fit.
func (keys Keys) OpenAll(room []Contents, boxes [][]byte, unsigned, tokenID string) (all []Contents, ok bool) {
	if len(boxes) != len(keys) {
		return nil, false
	}
	all = slices.Grow(room[:0], len(keys))[:len(keys)]
	for i, key := range keys {
		if all[i], ok = key.Open(boxes[i], unsigned, tokenID); !ok {
			return nil, false
		}
	}
	return all, ok
}
