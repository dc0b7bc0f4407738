package clienttransport

import (
	"cmp"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"

	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/wire"
)

const maxLifetimeSeconds = 1 << 32

// session is one JWT⁰ and the means to sign with it. A renewal makes a new
// one, so a 401 that arrives late marks a session that is no longer in use.
type session struct {
	grant   Grant // its Key is set if K is a session key
	subject string
	key     []byte
	signers []wire.Signer  // by origin
	hotp    []*hotpCounter // by origin, in hotp mode
	stream  uint64
	counter atomic.Uint64

	expires int64        // on the home server's clock, Unix ms
	renewAt atomic.Int64 // likewise
	stale   atomic.Bool  // it must be renewed before it is used
	ended   atomic.Bool  // the home server has said session_ended
}

func checkGrant(g Grant) error {
	notBase64 := func(r rune) bool {
		return !strings.ContainsRune("-_.", r) && (r < '0' || r > '9') && (r < 'A' || r > 'Z') && (r < 'a' || r > 'z')
	}
	key, ok := wire.Decode(g.Key)
	switch {
	case !strings.EqualFold(g.TokenType, wire.Scheme):
		return errors.New("the grant's token_type is not OTJWT")
	case len(g.Token) > wire.MaxJWT0Size || strings.Count(g.Token, ".") != 2 || strings.ContainsFunc(g.Token, notBase64):
		return errors.New("the grant's token is not a JWT of at most 8 KiB")
	case !g.Mode.Valid():
		return errors.New("the grant's mode is not request, totp or hotp")
	case g.ExpiresIn < 0 || g.ExpiresIn > maxLifetimeSeconds || !wire.ValidTime(g.Time):
		return errors.New("the grant's expires_in or time is missing or out of range")
	case g.Key != "" && (!ok || len(key) != wire.KeySize):
		return errors.New("the grant's key is not 32 bytes in base64url")
	}
	return nil
}

// subjectOf reads the sub claim. A token that hides its subject
// stands for one of its own, equal to no other.
func subjectOf(g Grant) string { return cmp.Or(wire.TextClaim(g.Token, "sub"), g.Token) }

// newSession signs with the grant's own key if it has one, else with key.
func (t *Transport) newSession(g Grant, key []byte) (*session, error) {
	if err := checkGrant(g); err != nil {
		return nil, fmt.Errorf("otjwt: %w", err)
	}
	if g.Key != "" {
		key, _ = wire.Decode(g.Key)
	}
	if key == nil {
		return nil, errors.New("otjwt: the grant has no key: Config.Login must return one made by Issue")
	}
	s := &session{grant: g, subject: subjectOf(g), key: key, stream: randomStream(), expires: g.Time + g.ExpiresIn*1000}
	// The floor keeps a session's last seconds from becoming a burst of renewals.
	s.renewAt.Store(g.Time + max(g.ExpiresIn*750, 1000))
	for _, o := range t.origins {
		s.signers = append(s.signers, wire.NewSigner(key, o.name, g.Token))
		if g.Mode == protocol.ModeHOTP {
			s.hotp = append(s.hotp, newHOTPCounter())
		}
	}
	return s, nil
}

func randomStream() uint64 {
	var b [8]byte
	_, _ = rand.Read(b[:]) // it crashes the program rather than fail
	return binary.BigEndian.Uint64(b[:])
}

// signRequest returns an Authorization value in request mode.
func (s *session) signRequest(o *origin, now int64, target wire.Target, b *body) string {
	signer := &s.signers[o.index]
	n := s.counter.Add(1) - 1
	// After 2³² requests the counter goes on in another stream.
	c := wire.Factor{Form: b.form, Time: now, Stream: s.stream + n>>32, Counter: uint32(n)}
	if b.form == wire.FormCovered {
		c.Tag = signer.BodyTag(b.data)
	}
	return signer.Authorization(signer.Sign(c, target))
}

// sign returns an Authorization value for req. The caller calls answered once
// the server has seen it, or will not.
func (l *login) sign(req *http.Request, s *session, o *origin, b *body) (header string, answered func(), err error) {
	t, signer := l.t, &s.signers[o.index]
	answered = func() {}
	switch t.modeFor(req, s, o) {
	case protocol.ModeTOTP:
		header = signer.Authorization(signer.SignCounter(uint64(t.clock(o) / wire.TOTPStepMillis)))
	case protocol.ModeHOTP:
		var counter uint64
		if counter, answered, err = s.hotp[o.index].take(req.Context()); err != nil {
			return "", nil, err
		}
		header = signer.Authorization(signer.SignCounter(counter))
	default:
		header = s.signRequest(o, t.clock(o), targetOf(req), b)
	}
	if err := l.err(); err != nil { // it may have ended during the wait for a counter
		answered()
		return "", nil, err
	}
	return header, answered, nil
}
