package login

import "testing"

func TestSubjectsOfDifferentIssuersDiffer(t *testing.T) {
	seen := map[string]bool{}
	for _, name := range [][3]string{
		{"oidc", "https://a.example", "1"},
		{"oidc", "https://b.example", "1"},
		{"saml", "https://a.example", "1"},
		{"saml", "https://a.example", "x#1"},
		{"saml", "https://a.example#x", "1"},
		{"saml", "https://a.example%23x", "1"},
	} {
		subject, err := qualify(name[0], name[1], name[2])
		if err != nil || seen[subject] {
			t.Errorf("%q gave %q, %v; want a subject of its own", name, subject, err)
		}
		seen[subject] = true
	}
}
