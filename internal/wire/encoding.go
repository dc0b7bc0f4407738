// Package wire holds the bytes of docs/protocol.md, shared by server and
// client. It reads no clock and does no I/O. Start at [Signer].
package wire

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
)

var b64 = base64.RawURLEncoding.Strict()

// Encode returns b as base64url without padding.
func Encode(b []byte) string { return b64.EncodeToString(b) }

// Decode reverses Encode and refuses every other spelling of the value.
func Decode(s string) ([]byte, bool) { return DecodeInto(make([]byte, b64.DecodedLen(len(s))), s) }

// DecodeInto is Decode, but uses room's memory if the value fits.
func DecodeInto(room []byte, s string) ([]byte, bool) {
	b, err := b64.AppendDecode(room[:0], []byte(s))
	// Even the strict decoder skips CR and LF; the length gives them away.
	return b, err == nil && b64.EncodedLen(len(b)) == len(s)
}

// Fields joins its arguments, each behind its length, so that no two lists
// give the same bytes.
func Fields(values ...string) []byte {
	size := 0
	for _, v := range values {
		size += 4 + len(v)
	}
	return appendFields(make([]byte, 0, size), values)
}

func appendFields(dst []byte, values []string) []byte {
	for _, v := range values {
		dst = appendField(dst, v)
	}
	return dst
}

func appendField[T string | []byte](dst []byte, value T) []byte {
	return append(binary.BigEndian.AppendUint32(dst, uint32(len(value))), value...)
}

// macFields returns HMAC(key, fields(values…)).
func macFields(key []byte, values ...string) [sha256.Size]byte {
	work := getScratch()
	defer work.release()
	work.message = appendFields(work.message[:0], values)
	return work.mac(key, nil)
}
