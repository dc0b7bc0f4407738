package redisledger_test

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/redisledger"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

const usualBoxBytes = 111

func newBox(size int) []byte {
	box := make([]byte, size)
	_, _ = rand.Read(box)
	return box
}

func TestBoxesOfEverySize(t *testing.T) {
	l := single(testenv.StartRedis(t)).ledger(t, redisledger.Config{})
	token := admit(t, l, "session")
	for size := 1; size <= core.MaxBoxBytes; size++ {
		name, box := fmt.Sprintf("%06d", size), newBox(size)
		want(t, l.PutBoxes(t.Context(), now, token, map[string][]byte{name: box}), nil)
		want(t, l.PutBoxes(t.Context(), now, token, map[string][]byte{name: newBox(size)}), nil)
		got, err := l.Boxes(t.Context(), now, token, []string{"absent", name})
		want(t, err, nil)
		rig.Equal(t, got, [][]byte{nil, box})
	}
	for hint, boxes := range map[string]map[string][]byte{
		"must have 6": {"a stream": {1}}, "has 0 bytes": {"origin": nil}, "has 129 bytes": {"origin": newBox(129)},
	} {
		rig.Contains(t, l.PutBoxes(t.Context(), now, token, boxes), hint)
	}
	want(t, l.Strike(t.Context(), now, token, 1), nil)
	want(t, l.PutBoxes(t.Context(), now, token, map[string][]byte{"origin": {1}}), core.ErrNotLive)
}

type lastBoxed struct {
	*redisledger.Ledger
	token core.TokenRef
}

func (l *lastBoxed) PutBoxes(ctx context.Context, now time.Time, token core.TokenRef, boxes map[string][]byte) error {
	l.token = token
	return l.Ledger.PutBoxes(ctx, now, token, boxes)
}

func TestSessionWithABoxStaysPacked(t *testing.T) {
	server := testenv.StartRedis(t)
	l := &lastBoxed{Ledger: single(server).ledger(t, redisledger.Config{})}
	_, err := newAuth(t, l).Issue(t.Context(), core.Login{Subject: "alice"})
	want(t, err, nil)
	want(t, l.Spend(t.Context(), now, l.token, 1, 0), nil)
	n := entryBytes(t, server, l.token.Session)
	if t.Logf("a session takes %d bytes with a box", n); n > 700 {
		t.Fail()
	}
}

// released runs the first release's script, as its servers do, and returns the verdict.
func released(t *testing.T, server *testenv.Redis, operation string, token core.TokenRef, args ...string) string {
	t.Helper()
	source, err := os.ReadFile("testdata/released_entry.lua")
	want(t, err, nil)
	command := []string{"EVAL", string(source), "1", entryKey(token.Session), operation, "1", fmt.Sprint(now.UnixMilli()), token.Token, "6553"}
	return strings.Fields(server.Do(append(command, args...)...)[1:])[0]
}

func TestReleasedScriptSharesEntriesAndRemovesBoxes(t *testing.T) {
	server := testenv.StartRedis(t)
	l := single(server).ledger(t, redisledger.Config{})
	admit(t, l, "session")
	fields := server.Do("HLEN", entryKey("session"))

	token := core.TokenRef{Session: "session", Token: newID()}
	rig.Equal(t, released(t, server, "admit", token, fmt.Sprint(now.Add(time.Hour).UnixMilli())), "0")
	chunk := string(binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(nil, 1), 0))
	rig.Equal(t, released(t, server, "spend", token, chunk, "0"), "0")
	want(t, l.PutBoxes(t.Context(), now, token, map[string][]byte{"origin": newBox(usualBoxBytes), "second": {1}}), nil)
	want(t, l.Spend(t.Context(), now, token, 1, 0), core.ErrSpent)
	want(t, l.Spend(t.Context(), now, token, 1, 1), nil)
	want(t, l.Spend(t.Context(), now, token, 2, 1000), nil)
	rig.Equal(t, released(t, server, "spend", token, chunk, "1"), "2")

	rig.Equal(t, released(t, server, "strike", token, "1"), "0")
	rig.Equal(t, server.Do("HLEN", entryKey("session")), fields)
}
