package main

import (
	"encoding/base64"
	"encoding/pem"
	"io"
	"net/http"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// publisher edits the provider's metadata on its way, and counts the fetches.
type publisher struct {
	edit    atomic.Pointer[func(string) string] // nil: the metadata cannot be had
	fetches atomic.Int32
}

// startEarlier starts one server at a time in the past, with edited metadata.
// Assertions are dated by the real clock, so tests move from there to the present.
func (r *rig) startEarlier(t *testing.T, ago time.Duration, edit func(string) string) *publisher {
	p := new(publisher)
	p.publish(edit)
	r.intercept("/saml/metadata", func(req *http.Request) (*http.Response, error) {
		p.fetches.Add(1)
		edit := p.edit.Load()
		if edit == nil {
			return gatewayAnswer(http.StatusServiceUnavailable, "", ""), nil
		}
		resp, err := http.DefaultTransport.RoundTrip(req)
		if err != nil {
			return nil, err
		}
		defer func() { _ = resp.Body.Close() }()
		document, err := io.ReadAll(resp.Body)
		return gatewayAnswer(http.StatusOK, "", (*edit)(string(document))), err
	})
	r.oneServer.Store(true)
	r.advance(-ago)
	r.restart(t)
	p.fetches.Store(0)
	return p
}

func (p *publisher) publish(edit func(string) string) { p.edit.Store(&edit) }
func (p *publisher) goDown()                          { p.edit.Store(nil) }

func (p *publisher) wantFetches(t *testing.T, want int32) {
	t.Helper()
	if got := p.fetches.Load(); got != want {
		t.Errorf("the metadata was fetched %d times since the start, want %d", got, want)
	}
}

func unchanged(xml string) string { return xml }

func withAttribute(element, name, value string) func(string) string {
	return func(xml string) string {
		return strings.Replace(xml, "<"+element+" ", "<"+element+" "+name+`="`+value+`" `, 1)
	}
}

func validFor(element string, d time.Duration) func(string) string {
	return withAttribute(element, "validUntil", time.Now().Add(d).UTC().Format(time.RFC3339))
}

func withAnotherCertificate(t *testing.T) func(string) string {
	_, certificate, err := selfSigned()
	must(t, err)
	block, _ := pem.Decode([]byte(certificate))
	return func(xml string) string {
		return regexp.MustCompile(`X509Certificate>[^<]+</`).ReplaceAllString(xml, "X509Certificate>"+base64.StdEncoding.EncodeToString(block.Bytes)+"</")
	}
}

func (r *rig) samlLogin(t *testing.T) result {
	t.Helper()
	v := r.visitor(t)
	return v.finish("saml", v.answer("saml", nil))
}

func TestSAMLMetadataIsFetchedAgainInTime(t *testing.T) {
	r := newRig(t)
	for name, test := range map[string]struct {
		age     time.Duration
		first   func(string) string
		fetches int32
	}{
		"validUntil has passed":      {10 * time.Minute, validFor("EntityDescriptor", -time.Minute), 1},
		"the role's validUntil has":  {10 * time.Minute, validFor("IDPSSODescriptor", -time.Minute), 1},
		"it had passed at the start": {time.Minute, validFor("EntityDescriptor", -time.Hour), 1},
		"validUntil is near":         {30 * time.Minute, validFor("EntityDescriptor", 20*time.Minute), 1},
		"validUntil is far":          {10 * time.Minute, validFor("EntityDescriptor", 24*time.Hour), 0},
		"cacheDuration is over":      {10 * time.Minute, withAttribute("EntityDescriptor", "cacheDuration", "PT5M"), 1},
		"the role's cacheDuration":   {10 * time.Minute, withAttribute("IDPSSODescriptor", "cacheDuration", "PT5M"), 1},
		"cacheDuration is not over":  {10 * time.Minute, withAttribute("EntityDescriptor", "cacheDuration", "PT50M"), 0},
		"an hour is over":            {time.Hour, withAttribute("EntityDescriptor", "cacheDuration", "P7D"), 1},
		"the certificate is new":     {time.Minute, withAnotherCertificate(t), 1},
	} {
		r.run(t, name, func(t *testing.T) {
			p := r.startEarlier(t, test.age, test.first)
			p.publish(unchanged)
			r.advance(test.age)
			r.wantGrant(t, r.samlLogin(t))
			r.wantGrant(t, r.samlLogin(t))
			p.wantFetches(t, test.fetches)
		})
	}
}

func TestSAMLWithdrawnCertificateIsRefused(t *testing.T) {
	r := newRig(t)
	p := r.startEarlier(t, time.Hour, unchanged)
	p.publish(withAnotherCertificate(t))
	r.advance(time.Hour)
	r.wantRefused(t, r.samlLogin(t), "cannot validate signature")
}

func TestSAMLKeepsValidMetadataIfTheNewIsUnusable(t *testing.T) {
	r := newRig(t)
	for name, spoil := range map[string]func(*publisher){
		"down":           (*publisher).goDown,
		"not XML":        func(p *publisher) { p.publish(func(string) string { return "Back soon" }) },
		"expired":        func(p *publisher) { p.publish(validFor("EntityDescriptor", -time.Minute)) },
		"another entity": func(p *publisher) { p.publish(strings.NewReplacer(`entityID="`, `entityID="other-`).Replace) },
		"no binding":     func(p *publisher) { p.publish(strings.NewReplacer("HTTP-Redirect", "SOAP").Replace) },
	} {
		r.run(t, name, func(t *testing.T) {
			p := r.startEarlier(t, time.Hour, validFor("EntityDescriptor", time.Hour))
			spoil(p)
			r.advance(time.Hour)
			r.wantGrant(t, r.samlLogin(t))
			if p.fetches.Load() == 0 {
				t.Error("the metadata was not fetched again")
			}
		})
	}
}

func TestSAMLExpiredMetadataIsNeverTrusted(t *testing.T) {
	r := newRig(t)
	p := r.startEarlier(t, 10*time.Minute, validFor("EntityDescriptor", -time.Minute))
	v := r.visitor(t)
	answer := v.answer("saml", nil)
	p.goDown()
	r.advance(10 * time.Minute)
	r.wantFailure(t, v.finish("saml", answer), http.StatusServiceUnavailable, "unavailable", "metadata expired")
	started, _ := r.visitor(t).send(r.url+"/login/saml", nil)
	r.wantFailure(t, started, http.StatusServiceUnavailable, "unavailable", "metadata expired")

	p.publish(unchanged)
	r.advance(10 * time.Second)
	r.wantGrant(t, v.finish("saml", answer))
}

func TestSAMLMetadataFetchesAreBounded(t *testing.T) {
	r := newRig(t)
	// This clock moves only when told to, however slow the machine is.
	start := time.Now()
	r.configs[0].Now = func() time.Time { return start.Add(time.Duration(r.ahead.Load())) }
	p := r.startEarlier(t, 0, validFor("EntityDescriptor", time.Hour))
	v := r.visitor(t)
	spoiled := editXML(t, v.answer("saml", nil), func(xml string) string { return strings.Replace(xml, demoUser, "demo-admin", 1) })
	burst := func(send func()) {
		var senders sync.WaitGroup
		for range 10 {
			senders.Go(send)
		}
		senders.Wait()
	}
	for round := range int32(2) {
		r.advance(10 * time.Second)
		burst(func() { v.finish("saml", spoiled) })
		p.wantFetches(t, round+1)
	}
	p.goDown()
	r.advance(time.Hour)
	burst(func() { r.visitor(t).start("saml") })
	p.wantFetches(t, 3)
}

// On a quiet server the copy may be days old when a login causes the next fetch.
func TestSAMLWithdrawnCertificateIsRefusedDuringTheFetch(t *testing.T) {
	r := newRig(t)
	var onClock atomic.Pointer[func()]
	r.configs[0].Now = func() time.Time {
		if action := onClock.Load(); action != nil {
			(*action)()
		}
		return r.now()
	}
	p := r.startEarlier(t, 24*time.Hour, unchanged)
	v, other := r.visitor(t), r.visitor(t)
	answer := v.answer("saml", nil)

	withdraw, fetching, arrived := withAnotherCertificate(t), make(chan struct{}), make(chan struct{})
	begin := sync.OnceFunc(func() { close(fetching) })
	p.publish(func(xml string) string {
		begin()
		<-arrived
		return withdraw(xml)
	})
	r.advance(24 * time.Hour)
	var starting sync.WaitGroup
	defer starting.Wait()
	starting.Go(func() { other.start("saml") })
	<-fetching
	// The next to read the clock is the login that asks whether the copy is due.
	onClock.Store(new(sync.OnceFunc(func() { close(arrived) })))
	r.wantRefused(t, v.finish("saml", answer), "cannot validate signature")
}
