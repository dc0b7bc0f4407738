package login

import (
	"testing"
	"time"

	"github.com/crewjam/saml"
)

// The local provider always sends exactly one statement.
func TestAuthnInstantIsTheEarliestOrUnknown(t *testing.T) {
	if got := authnInstant(&saml.Assertion{}); !got.Equal(unknownTime) {
		t.Errorf("without a statement it is %v", got)
	}
	now := time.Now()
	earliest := now.Add(-time.Hour)
	statements := []saml.AuthnStatement{{AuthnInstant: now}, {AuthnInstant: earliest}, {AuthnInstant: now}}
	if got := authnInstant(&saml.Assertion{AuthnStatements: statements}); !got.Equal(earliest) {
		t.Errorf("got %v, want %v", got, earliest)
	}
}
