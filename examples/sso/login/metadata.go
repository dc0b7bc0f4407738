package login

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"github.com/crewjam/saml"
	"github.com/crewjam/saml/samlsp"
)

const (
	// maxMetadataAge is how long a certificate that the provider has withdrawn
	// stays trusted, as long as its metadata can be fetched.
	maxMetadataAge = time.Hour
	// metadataPause follows each fetch, since any visitor can cause one.
	metadataPause = 10 * time.Second
)

// samlMetadata keeps an identity provider's metadata up to date. Logins fetch
// it when it is due, so there is no goroutine to stop.
type samlMetadata struct {
	server *Server
	url    url.URL
	held   atomic.Pointer[metadataCopy]

	fetching  sync.Mutex
	nextFetch time.Time // guarded by fetching
}

// metadataCopy is the result of one fetch, and never changes.
type metadataCopy struct {
	entity  *saml.EntityDescriptor
	due     time.Time // for the next fetch
	expires time.Time // zero if it has no validUntil
}

func newMetadataCopy(entity *saml.EntityDescriptor, now time.Time) *metadataCopy {
	c, age := &metadataCopy{entity: entity}, maxMetadataAge
	narrow := func(validUntil *time.Time, cacheDuration time.Duration) {
		if cacheDuration > 0 {
			age = min(age, cacheDuration)
		}
		if validUntil != nil && !validUntil.IsZero() && (c.expires.IsZero() || validUntil.Before(c.expires)) {
			c.expires = *validUntil
			age = min(age, validUntil.Sub(now)/2) // leaves time to try again
		}
	}
	narrow(&entity.ValidUntil, entity.CacheDuration)
	for _, role := range entity.IDPSSODescriptors {
		narrow(role.ValidUntil, role.CacheDuration)
	}
	c.due = now.Add(age)
	return c
}

func (c *metadataCopy) checkExpiry(now time.Time) error {
	if c.expires.IsZero() || now.Before(c.expires) {
		return nil
	}
	return fmt.Errorf("the provider's metadata expired at %s; it must publish a later validUntil", c.expires.UTC().Format(time.RFC3339))
}

// loadMetadata takes metadata that has expired too. No login will trust it, but
// the application can start, and recovers when the provider does.
func (s *Server) loadMetadata(ctx context.Context, location url.URL) (*samlMetadata, error) {
	m := &samlMetadata{server: s, url: location}
	first, err := m.fetch(ctx)
	if err != nil {
		return nil, err
	}
	if err := first.checkExpiry(s.cfg.Now()); err != nil {
		s.cfg.Logger.WarnContext(ctx, "SAML logins will fail", "error", err)
	}
	m.held.Store(first)
	return m, nil
}

func (m *samlMetadata) fetch(ctx context.Context) (*metadataCopy, error) {
	entity, err := samlsp.FetchMetadata(ctx, m.server.outbound, m.url)
	if err != nil {
		return nil, err
	}
	if (&saml.ServiceProvider{IDPMetadata: entity}).GetSSOBindingLocation(saml.HTTPRedirectBinding) == "" {
		return nil, errors.New("the provider offers no HTTP-Redirect binding")
	}
	return newMetadataCopy(entity, m.server.cfg.Now()), nil
}

// entityID is the same in every copy.
func (m *samlMetadata) entityID() string { return m.held.Load().entity.EntityID }

// current returns metadata that has not expired. Once a fetch is due, every login
// waits for it: on a quiet server the copy may be days old, and whoever has a
// withdrawn key could cause the fetch and log in while it runs.
func (m *samlMetadata) current(ctx context.Context) (*saml.EntityDescriptor, error) {
	if held, now := m.held.Load(), m.server.cfg.Now(); now.Before(held.due) && held.checkExpiry(now) == nil {
		return held.entity, nil
	}
	return m.latest(ctx)
}

// latest is current, but fetches even if that is not due, or waits for the
// fetch that is under way.
func (m *samlMetadata) latest(ctx context.Context) (*saml.EntityDescriptor, error) {
	m.fetching.Lock()
	defer m.fetching.Unlock()
	m.refresh(ctx)
	return m.unexpired()
}

func (m *samlMetadata) unexpired() (*saml.EntityDescriptor, error) {
	held := m.held.Load()
	if err := held.checkExpiry(m.server.cfg.Now()); err != nil {
		return nil, err
	}
	return held.entity, nil
}

// refresh keeps the copy that it has unless it gets a usable one. The caller
// holds m.fetching.
func (m *samlMetadata) refresh(ctx context.Context) {
	cfg := m.server.cfg
	if cfg.Now().Before(m.nextFetch) {
		return
	}
	// The fetch is for everyone, so a visitor who hangs up must not end it.
	fresh, err := m.fetch(context.WithoutCancel(ctx))
	m.nextFetch = cfg.Now().Add(metadataPause)
	if err == nil {
		err = fresh.checkExpiry(cfg.Now())
	}
	// Subjects are named after the entity: another could claim others' users.
	if err == nil && fresh.entity.EntityID != m.entityID() {
		err = errors.New("its entityID has changed; a restart accepts that, and gives every user a new subject")
	}
	if err != nil {
		cfg.Logger.WarnContext(ctx, "cannot update the SAML metadata", "error", fmt.Sprintf("%.300v", err))
		return
	}
	m.held.Store(fresh)
}
