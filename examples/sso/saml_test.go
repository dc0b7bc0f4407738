package main

import (
	"encoding/base64"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/crewjam/saml"
)

// encryptedAssertion is complete enough to reach the key, which the example lacks.
const encryptedAssertion = `<saml:EncryptedAssertion><EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#">
<EncryptionMethod Algorithm="http://www.w3.org/2009/xmlenc11#aes128-gcm"/><KeyInfo><EncryptedKey>
<EncryptionMethod Algorithm="http://www.w3.org/2001/04/xmlenc#rsa-oaep-mgf1p"/>
<CipherData><CipherValue>AAAA</CipherValue></CipherData></EncryptedKey></KeyInfo>
<CipherData><CipherValue>AAAA</CipherValue></CipherData></EncryptedData></saml:EncryptedAssertion>`

// editXML returns a SAML answer with its document changed.
func editXML(t *testing.T, answer url.Values, edit func(string) string) url.Values {
	t.Helper()
	document, err := base64.StdEncoding.DecodeString(answer.Get("SAMLResponse"))
	must(t, err)
	edited := edit(string(document))
	if edited == string(document) {
		t.Fatalf("the edit changed nothing in %s", document)
	}
	return url.Values{"SAMLResponse": {base64.StdEncoding.EncodeToString([]byte(edited))}}
}

func TestSAMLEndsInASession(t *testing.T) {
	r := newRig(t)
	v := r.visitor(t)
	grant := r.wantGrant(t, v.finish("saml", v.answer("saml", nil)))
	subject := "saml:" + r.idp.url + "/saml/metadata#" + demoUser
	r.wantSession(t, v.session(grant), subject)
	r.wantSessionEnd(t, subject, r.now().Add(time.Hour)) // the provider's SessionNotOnOrAfter
}

func TestSAMLRefuses(t *testing.T) {
	r := newRig(t)
	for _, test := range []struct {
		name, reason string
		fields       url.Values
		edit         func(string) string
	}{
		{name: "wrong audience", reason: "AudienceRestriction", fields: url.Values{"audience": {otherAppID}}},
		{name: "expired", reason: "expired", fields: url.Values{"age": {"10"}}},
		{name: "expired in a fresh envelope", reason: "expired on", fields: url.Values{"age": {"10"}}, edit: func(xml string) string {
			old := regexp.MustCompile(`IssueInstant="[^"]*"`).FindString(xml)
			return strings.Replace(xml, old, `IssueInstant="`+time.Now().UTC().Format(time.RFC3339)+`"`, 1)
		}},
		{name: "unsolicited", reason: "InResponseTo", fields: url.Values{"request": {""}}},
		{name: "SHA-1", reason: "SHA-1", fields: url.Values{"sha1": {"yes"}}},
		{name: "transient name", reason: "not persistent", fields: url.Values{"format": {string(saml.TransientNameIDFormat)}}},
		{name: "empty name", reason: "names no subject", fields: url.Values{"user": {""}}},
		{name: "bad signature", reason: "verification error", edit: func(xml string) string {
			return flip(xml, strings.Index(xml, "</ds:SignatureValue>")-20)
		}},
		{name: "changed name", reason: "could not be verified", edit: func(xml string) string {
			return strings.Replace(xml, demoUser, "demo-admin", 1)
		}},
		{name: "no signature", reason: "signature element not present", edit: func(xml string) string {
			return regexp.MustCompile(`(?s)<ds:Signature .*</ds:Signature>`).ReplaceAllString(xml, "")
		}},
		{name: "encrypted", reason: "failed to decrypt", edit: func(xml string) string {
			return regexp.MustCompile(`(?s)<saml:Assertion .*</saml:Assertion>`).ReplaceAllString(xml, encryptedAssertion)
		}},
		{name: "second unsigned assertion", reason: "exactly one Assertion", edit: func(xml string) string {
			return strings.Replace(xml, "<saml:Assertion ", `<saml:Assertion ID="_other" Version="2.0"/><saml:Assertion `, 1)
		}},
	} {
		t.Run(test.name, func(t *testing.T) {
			v := r.visitor(t)
			answer := v.answer("saml", test.fields)
			if test.edit != nil {
				answer = editXML(t, answer, test.edit)
			}
			r.wantRefused(t, v.finish("saml", answer), test.reason)
		})
	}
	t.Run("too large", func(t *testing.T) {
		got := r.visitor(t).finish("saml", url.Values{"SAMLResponse": {strings.Repeat("A", 256<<10)}})
		r.wantFailure(t, got, http.StatusBadRequest, "invalid_request", "too large")
	})
}

func TestSAMLAssertionIsSpentInEverySpelling(t *testing.T) {
	r := newRig(t)
	v := r.visitor(t)
	answer := v.answer("saml", nil)
	r.wantGrant(t, v.clone().finish("saml", answer))
	r.wantRefused(t, v.finish("saml", answer), "used before")

	// The signature covers neither the envelope's ID nor comments. Had the
	// comment cut the name short, this would be another subject's first login.
	respelled := editXML(t, answer, func(xml string) string {
		return strings.Replace(strings.Replace(xml, ` ID="_`, ` ID="_again`, 1), demoUser, "demo<!---->-user", 1)
	})
	r.wantRefused(t, v.finish("saml", respelled), "used before")
}

func TestSAMLAnswerWorksOnlyInItsBrowser(t *testing.T) {
	r := newRig(t)
	owner, other := r.visitor(t), r.visitor(t)
	answer := owner.answer("saml", nil)
	r.wantRefused(t, other.finish("saml", answer), "started no login")
	page, _ := other.send(other.start("saml").String(), nil)
	ownID := inputs(t, page).Get("request")
	r.wantRefused(t, other.finish("saml", answer), "`InResponseTo` does not match")

	// The envelope is unsigned, but the assertion names the request too.
	rewrapped := editXML(t, answer, func(xml string) string {
		return strings.Replace(xml, regexp.MustCompile(`InResponseTo="[^"]*"`).FindString(xml), `InResponseTo="`+ownID+`"`, 1)
	})
	r.wantRefused(t, other.finish("saml", rewrapped), "SubjectConfirmation")
	r.wantGrant(t, owner.finish("saml", answer))
}

// A zero Login.Expires would stand for otjwt's own limit of 30 days.
func TestSAMLSessionEndThatIsBlankDoesNotLengthenTheSession(t *testing.T) {
	r := newRig(t)
	for user, end := range map[string]string{"empty": "", "year-one": "0001-01-01T00:00:00Z"} {
		v := r.visitor(t)
		r.wantGrant(t, v.finish("saml", v.answer("saml", url.Values{"user": {user}, "end": {end}})))
		r.wantSessionEnd(t, "saml:"+r.idp.url+"/saml/metadata#"+user, r.now().Add(8*time.Hour))
	}
}
