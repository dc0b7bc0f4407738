package wire

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"testing"
)

func FuzzMACIsTheStandardOne(f *testing.F) {
	for _, keySize := range []int{0, 8, 32, 63, 64, 65, 200} {
		for _, size := range []int{0, 55, 56, 64, 300} {
			f.Add(bytes.Repeat([]byte("k3y"), 100)[:keySize], bytes.Repeat([]byte("m"), size), []byte("tail")[:size%5])
		}
	}
	f.Fuzz(func(t *testing.T, key, message, tail []byte) {
		want := hmac.New(sha256.New, key)
		want.Write(message)
		want.Write(tail)
		work := getScratch()
		defer work.release()
		work.message = append(work.message[:0], message...)
		if got := work.mac(key, tail); !bytes.Equal(got[:], want.Sum(nil)) {
			t.Fatalf("got %x, want %x", got, want.Sum(nil))
		}
	})
}
