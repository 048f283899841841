package broker

import (
	"context"
	"crypto/sha256"
	"net/netip"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/property"
	"github.com/xbroker/xbroker/qos"
)

// Pass stands for a password that has been checked, so that sessions can log in
// without it. They keep their rights only as long as the pass is not revoked.
type Pass struct {
	broker *Broker
	clearance
	origin netip.Addr
	// stamp is that of the password.
	stamp [sha256.Size]byte
	// sessions is under Broker.mu, and nil once the pass is revoked.
	sessions map[*Session]struct{}
}

var errPassRevoked = qos.ErrAccessDenied.Errorf("the web login has ended")

// SignIn checks a user's password.
func (b *Broker) SignIn(ctx context.Context, credentials qos.Credentials, origin netip.Addr) (*Pass, error) {
	if err := checkUser(credentials.User); err != nil {
		return nil, err
	}
	var known property.Profile
	known.Set(qos.Principal, credentials.User)
	b.describeRoute(&known, &admission{Login: Login{Origin: origin, Route: Route{Connector: OverWebSocket.Connector}}})
	c, err := b.authenticate(ctx, auth.Attempt{Credentials: credentials, Origin: origin}, &known, nil)
	if err != nil {
		b.refuse(origin, err)
		return nil, err
	}
	return b.newPass(c, origin), nil
}

func (b *Broker) newPass(c clearance, origin netip.Addr) *Pass {
	return &Pass{broker: b, clearance: c, origin: origin, stamp: b.stampOf(c.identity.Principal), sessions: make(map[*Session]struct{})}
}

// stampOf changes with a user's password. It hides the salt of the password's hash, since it may reach the store.
func (b *Broker) stampOf(user string) [sha256.Size]byte {
	return sha256.Sum256([]byte(b.auth.Stamp(user)))
}

// ChecksPasswords reports whether there is a password file.
func (b *Broker) ChecksPasswords() bool { return b.auth.ChecksPasswords() }

// Principal returns the user.
func (p *Pass) Principal() string { return p.identity.Principal }

// IsAdmin reports whether the user is an administrator at present.
func (p *Pass) IsAdmin() bool {
	c, err := p.present(p.origin)
	return err == nil && c.identity.IsAdmin()
}

// PassRevoked is the reason for the end of a pass that is no longer valid.
const PassRevoked = "revoked"

// IsValid reports whether the user is still admitted, with the same password.
func (p *Pass) IsValid() bool {
	_, err := p.present(p.origin)
	return err == nil
}

// present returns what the pass allows now, from that address.
func (p *Pass) present(origin netip.Addr) (clearance, error) {
	reloads := p.broker.reloads.Load()
	id := p.broker.recall(p.identity, origin)
	if id == nil || p.broker.stampOf(p.Principal()) != p.stamp {
		return clearance{}, errPassRevoked
	}
	return clearance{id, p.decided, reloads}, nil
}

// Revoke takes all rights from the sessions that rely on the pass, and tells them why.
func (p *Pass) Revoke(reason string) {
	b := p.broker
	defer b.outbox.catchUp()
	b.mu.Lock()
	defer b.mu.Unlock()
	for s := range p.sessions {
		s.signOut(reason)
	}
	p.sessions = nil
}

// signOut leaves a session without rights. The caller holds b.mu.
func (s *Session) signOut(reason string) {
	s.relyOn(nil)
	s.impose(auth.Nobody(""))
	_ = s.notify(s.broker.notice(qos.HTTPSessionsOID, nil, qos.Properties{qos.StringProperty(qos.ReasonProperty, reason)}, 0), false) // its next call tells it too
}

// relyOn names the pass that the session has its rights from, or nil. The caller holds b.mu.
func (s *Session) relyOn(p *Pass) {
	if s.pass != nil {
		delete(s.pass.sessions, s)
	}
	s.borrows.Store(p != nil)
	if s.pass = p; p != nil {
		p.sessions[s] = struct{}{}
	}
}
