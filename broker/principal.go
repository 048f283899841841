package broker

import (
	"cmp"
	"context"
	"encoding/json"
	"net/netip"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/property"
	"github.com/xbroker/xbroker/qos"
)

// anonymousPrefix starts the login name of an anonymous session. Each has its
// own, so that none can resume, clear or crowd out another.
const anonymousPrefix = "anonymous-"

// clearance is the outcome of a login that the chain of authenticators has allowed.
type clearance struct {
	identity *auth.Identity
	// decided has the properties that an authenticator has given.
	decided map[string]string
	// reloads is the broker's count from before the chain was asked.
	reloads int64
}

// authenticate asks the chain. The profile is what is known of the session so far.
func (b *Broker) authenticate(ctx context.Context, attempt auth.Attempt, known *property.Profile, proposed map[string]string) (c clearance, err error) {
	c.reloads = b.reloads.Load()
	if authenticators := b.handlers.Of(qos.AuthenticatePath); len(authenticators) > 0 {
		attempt.Control = func(ctx context.Context) qos.Decision {
			decision := b.consult(ctx, authenticators, newApplicant(attempt.Credentials, known, proposed))
			c.decided = decision.Properties
			return decision
		}
	}
	c.identity, err = b.auth.Login(ctx, attempt)
	if err != nil {
		return c, err
	}
	if ctx.Err() != nil {
		return c, qos.ErrServerDeny.Errorf("the login was given up") // and must not use up maxSessions
	}
	if principal := c.decided[qos.Principal]; principal != "" {
		c.identity = b.auth.Recall(principal, auth.FromControl, c.identity.Roles, attempt.Origin)
	}
	return c, nil
}

// consult asks the sessions that authenticate, in the order in which they have joined.
func (b *Broker) consult(ctx context.Context, authenticators []*Session, applicant qos.Applicant) qos.Decision {
	content, _ := json.Marshal(applicant) // strings never fail
	for _, s := range authenticators {
		// Its rights may have changed since it was listed, and may while it decides.
		mayDecide := func() error { return mayHandle(s.subscriber.Identity(), qos.AuthenticatePath) }
		if s.away.Load() || mayDecide() != nil {
			continue
		}
		var decision qos.Decision
		response, err := b.askOne(ctx, s, question{qos.AuthenticatePath, content, b.config.AuthTimeout})
		if err == nil {
			err = mayDecide()
		}
		if err == nil {
			decision, err = b.readDecision(s, applicant, response)
		}
		if err != nil {
			b.log.Warn("an authenticator counts as abstaining", "session", s.name, "cause", err)
		} else if decision.Verdict == qos.Allow || decision.Verdict == qos.Deny {
			return decision
		}
	}
	return qos.Decision{Verdict: qos.Abstain}
}

func checkUser(user string) error {
	if name, err := qos.ParseSessionName(user); err != nil || name.Login != user || user == "" {
		return qos.ErrIllegalArgument.Errorf("%.80q is not the name of a user", user)
	}
	return nil
}

// recall returns the present rights of one who was admitted earlier, or nil if there are none.
func (b *Broker) recall(id *auth.Identity, origin netip.Addr) *auth.Identity {
	return b.auth.Recall(id.Principal, id.Source, id.Roles, origin)
}

// renew returns the rights of a clearance, which a reload may have overtaken. The caller holds b.mu.
func (b *Broker) renew(c clearance, origin netip.Addr) (*auth.Identity, error) {
	if c.reloads == b.reloads.Load() {
		return c.identity, nil
	} else if id := b.recall(c.identity, origin); id != nil {
		return id, nil
	}
	return nil, qos.ErrAccessDenied.Errorf("the user %q is no longer admitted", c.identity.Principal)
}

// ChangePrincipal gives the session the roles of another user, and returns its
// properties. Its name stays. What the new roles forbid is unsubscribed and released.
func (s *Session) ChangePrincipal(ctx context.Context, credentials qos.Credentials) (map[string]string, error) {
	b := s.broker
	if err := cmp.Or(s.begin(), b.admitDurable(s.stored.Load())); err != nil {
		return nil, err
	} else if err := checkUser(credentials.User); err != nil && credentials.User != "" {
		return nil, err
	}
	endWait, err := s.beginWait()
	if err != nil {
		return nil, err
	}
	defer endWait()
	GiveWaitNotice(ctx)
	c, err := b.authenticate(ctx, auth.Attempt{Credentials: credentials, Origin: s.address()}, s.profile.Load(), nil)
	if err == nil {
		err = s.assume(c)
	}
	if err != nil {
		return nil, err
	}
	b.topics.Rebind(s.subscriber)
	b.outbox.catchUp()
	return s.profile.Load().Map(), s.commit().Wait()
}

// assume puts new rights in force for a live session.
func (s *Session) assume(c clearance) error {
	b := s.broker
	b.mu.Lock()
	defer b.mu.Unlock()
	profile := new(*s.profile.Load())
	id, err := b.renew(c, s.address())
	if s.ended.Load() {
		return errNoSession
	} else if err := cmp.Or(err, profile.Change(b.accepted(nil, c.decided), nil)); err != nil {
		return err
	}
	profile.Decide(c.decided)
	s.relyOn(nil)
	s.empower(id, profile)
	return nil
}

// empower gives the session rights and the profile that shows them, ends what
// they forbid, and returns the locks among that. The caller holds b.mu.
func (s *Session) empower(id *auth.Identity, profile *property.Profile) []grant {
	s.broker.topics.Admit(s.subscriber, id, s.current().DuplicateUpdates)
	s.broker.topics.Prune(s.subscriber)
	lost := s.forfeit()
	if describeIdentity(profile, id); !s.setProfile(profile) {
		s.resave()
	}
	return lost
}

// impose is empower for a change that the client has not asked for. The caller holds b.mu.
func (s *Session) impose(id *auth.Identity) {
	tellLost(s.empower(id, new(*s.profile.Load())))
}

// forfeit ends the locks, handlers and refusals that the session's present rights
// forbid, and returns the locks. The caller holds b.mu.
func (s *Session) forfeit() []grant {
	s.applyOverflowRule()
	id := s.subscriber.Identity()
	s.broker.handlers.Remove(s, func(path string) bool { return mayHandle(id, path) != nil })
	return s.broker.locks.Revoke(s, func(g grant) bool { return !id.Can(auth.AcquireLock, g.Name) })
}
