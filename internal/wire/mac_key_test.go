package wire

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"strings"
	"sync"
	"testing"
)

func TestMACKeyAcceptsOnlyWhatItAppends(t *testing.T) {
	key := NewMACKey([]byte("key"))
	var wg sync.WaitGroup
	for worker := range 4 {
		wg.Go(func() {
			for size := range 150 {
				message, fresh := fmt.Sprint(worker, strings.Repeat("m", size)), hmac.New(sha256.New, []byte("key"))
				fresh.Write([]byte(message))
				want := message + "." + Encode(fresh.Sum(nil)[:12])
				if got := key.Append(message, ".", 12); got != want || !key.Appended(want, message, ".", 12) {
					t.Errorf("got %q, want %q and that it is accepted", got, want)
				}
				for _, other := range []string{"", message, want + "A", want[:len(want)-1], want[:len(want)-1] + "!", "x" + want[1:]} {
					if key.Appended(other, message, ".", 12) {
						t.Errorf("%q passes for %q", other, want)
					}
				}
			}
		})
	}
	wg.Wait()
}
