package body

import (
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestReadKeepsToItsLimit(t *testing.T) {
	r := NewReader(1<<20, time.Minute)
	read := func(src Source) (string, error) {
		content, _, err := r.Read(&src, 4, func() string { return "" })
		return string(content), err
	}
	content, err := read(Source{Body: strings.NewReader("body")})
	rig.OK(t, err)
	rig.Equal(t, content, "body")
	for _, src := range []Source{{Body: strings.NewReader("body!")}, {Buffered: []byte("body!")}, {Body: iotest.ErrReader(io.ErrNoProgress), ContentLength: 5}} {
		_, err = read(src)
		rig.Equal(t, refusal.Has(err, protocol.CodeBodyTooLarge), true)
	}
	_, err = read(Source{Body: strings.NewReader(""), ContentLength: 4})
	rig.Contains(t, err, Consumed)
}

func TestDecodeQuotesNoValue(t *testing.T) {
	for text, want := range map[string]string{`{"Count":"secret"}`: "Count must be a int", `secret`: "one JSON object", "\"secret\xff\"": "not UTF-8"} {
		_, err := Decode[struct{ Count int }]([]byte(text))
		rig.Contains(t, err, want)
		rig.Lacks(t, err, "secret")
	}
}
