package broker

import (
	"context"
	"net/netip"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/event"
	"github.com/xbroker/xbroker/broker/internal/session"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// Login is a request for a session.
type Login struct {
	QoS qos.Connect
	// Origin is the client's address, or the zero address in this process.
	Origin netip.Addr
	// Tunnel, if it has a sender, delivers updates in place of a call to the
	// callback's address.
	Tunnel callback.Link
	// Connection is nil for a protocol without lasting connections.
	Connection Connection
}

// admission is a login that has passed the checks that need no lock.
type admission struct {
	Login
	link     callback.Link
	identity *auth.Identity
	// stored is set if the answer must wait for the store.
	stored bool
	// newRights is set if a resumed session may do other things than before.
	newRights bool
}

// Connect resumes the session of a live secret; else checks the password and
// resumes the session of a live name; else makes a new one.
func (b *Broker) Connect(ctx context.Context, request Login) (*Session, qos.Connected, error) {
	a := &admission{Login: request}
	if a.Connection == nil {
		a.QoS.Recovery = nil
	} else if a.QoS.Recovery != nil {
		a.QoS.CallbackQueue.OnOverflow = qos.OverflowClose
	}
	s, resumed, err := b.connect(ctx, a)
	if a.newRights {
		b.topics.Rebind(s.subscriber)
	}
	b.outbox.catchUp()
	if err == nil {
		if err = b.commit(a.stored).Wait(); err != nil && a.Connection != nil {
			s.Dropped(a.Connection) // which never learns of the session
		}
	}
	if err != nil {
		b.log.Info("a login is refused", "from", request.Origin, "cause", err)
		return nil, qos.Connected{}, err
	}
	answer := qos.Connected{Connect: a.QoS, Node: b.config.Node, Instance: b.instance, Reconnected: resumed}
	answer.Properties = slices.Concat(answer.Properties, qos.Properties{
		qos.LongProperty("__cbQueueNumOfEntries", s.queue.Status().Length),
		qos.StringProperty("__rcvTimestampStr", qos.FormatTime(time.Now())+"Z"),
	})
	return s, answer, nil
}

func (b *Broker) connect(ctx context.Context, a *admission) (s *Session, resumed bool, err error) {
	if a.link, err = b.link(a.Login); err != nil {
		return nil, false, err
	}
	if s = b.resumeBySecret(a); s != nil {
		return s, true, nil
	}
	if err := b.authenticate(ctx, a); err != nil {
		return nil, false, err
	}

	b.mu.Lock()
	defer b.mu.Unlock()
	name := a.QoS.Name
	switch s, resumed = b.sessions.ByName(name); {
	case b.closed.Load():
		return nil, false, errStopping
	case !resumed:
		s, err = b.create(a)
		return s, false, err
	case a.QoS.SameClientOnly || s.current().SameClientOnly:
		return nil, false, qos.ErrIdenticalClient.Errorf("only the holder of its secret may resume %s (reconnectSameClientOnly)", name)
	}
	// Those who hold the old secret must not gain the rights of this login.
	a.QoS.Secret = ""
	if s.subscriber.Identity().IsAdmin() || !a.identity.IsAdmin() {
		a.QoS.Secret = s.current().Secret
	}
	a.newRights = !a.identity.Equal(s.subscriber.Identity())
	b.enter(s, a)
	return s, true, nil
}

// link returns the way to the client, which has no sender if there is none.
func (b *Broker) link(request Login) (callback.Link, error) {
	address := request.QoS.Callback
	switch {
	case address == nil:
		return callback.Link{}, nil
	case request.Tunnel.Sender != nil:
		return request.Tunnel, nil
	case b.config.Dialers[address.Type] != nil:
		return b.config.Dialers[address.Type](*address, request.Origin)
	case !address.Active:
		return callback.Link{}, nil // a dummy, for a client that reads its queue by query
	default:
		return callback.Link{}, qos.ErrAddress.Errorf("a callback of type %.40q cannot be reached from this login", address.Type)
	}
}

func (b *Broker) resumeBySecret(a *admission) *Session {
	if a.QoS.Secret == "" {
		return nil
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	s, err := b.Session(a.QoS.Secret)
	if err != nil {
		return nil
	}
	a.identity = s.subscriber.Identity()
	b.enter(s, a)
	return s
}

// authenticate sets the identity and the name, whose id is 0 for "generate one".
func (b *Broker) authenticate(ctx context.Context, a *admission) error {
	credentials := a.QoS.Credentials
	if credentials == nil || credentials.User == "" {
		return qos.ErrAccessDenied.Errorf("the ConnectQos needs a <securityService> with a <user>")
	}
	user, err := qos.ParseSessionName(credentials.User)
	if err != nil {
		return err
	}
	name := a.QoS.Name
	if name.Login == "" || name == user.User() {
		name = user
	}
	switch {
	case utf8.RuneCountInString(name.Login) < 2 || name.Login == ownLogin:
		return qos.ErrIllegalArgument.Errorf("the login name %q is too short or reserved", name.Login)
	case name.Login == b.config.Node:
		return qos.ErrIdenticalClient.Errorf("the login name %q is the broker's own (cluster.node.id)", name.Login)
	case name.Login != user.Login && b.auth.ChecksPasswords():
		return qos.ErrAccessDenied.Errorf("the user %q cannot take the session name %s", user.Login, name)
	}
	a.QoS.Name = qos.SessionName{Login: name.Login, ID: max(name.ID, 0)}
	a.identity, err = b.auth.Login(ctx, qos.Credentials{User: user.Login, Password: credentials.Password}, a.Origin)
	if err == nil && ctx.Err() != nil {
		return qos.ErrServerDeny.Errorf("the login was given up") // and must not use up maxSessions
	}
	return err
}

// create makes a session. The caller holds b.mu.
func (b *Broker) create(a *admission) (*Session, error) {
	if err := b.admitDurable(a.QoS.Persistent); err != nil {
		return nil, err
	}
	name, limit := a.QoS.Name, a.QoS.MaxSessions
	if u := b.users[name.Login]; u != nil && u.maxSessions > 0 {
		limit = min(limit, u.maxSessions)
	}
	if a.QoS.ClearSessions && limit > 0 {
		a.stored = b.endAll(name.Login, byClearing)
	}
	if live := int64(len(b.sessions.OfUser(name.Login))); live >= limit {
		return nil, qos.ErrMaxSessions.Errorf("%s has %d sessions, and maxSessions is %d", name.User(), live, limit)
	}
	if int64(b.sessions.Len()) >= b.config.Limits.Sessions {
		return nil, qos.ErrMaxSessions.Errorf("the broker has %d sessions, its limit (session.maxTotal)", b.sessions.Len())
	}
	if name.ID == 0 {
		name.ID = b.sessions.NextID()
	}
	s := b.newSession(name, b.clock.Next())
	if a.QoS.Properties.IsTrue(remotePropertiesFlag) {
		s.addRemote(a.QoS.Properties)
	}
	b.log.Debug("login", "session", name, "from", a.Origin)
	s.emit(event.Connect, "") // waits in the outbox, so it comes before the session's other events
	a.QoS.Secret = ""
	b.enter(s, a)
	return s, nil
}

// enter puts a login in force, with a new secret if it has none, and leaves the
// values in force in a.QoS. The caller holds b.mu.
func (b *Broker) enter(s *Session, a *admission) {
	if a.QoS.Secret == "" {
		a.QoS.Secret = session.NewSecret()
	}
	a.QoS.Name, a.QoS.Credentials = s.name, nil
	b.topics.Admit(s.subscriber, a.identity, a.QoS.DuplicateUpdates)

	s.mu.Lock()
	a.QoS.Persistent = a.QoS.Persistent || s.settings.Persistent
	// While the disk fails, a stored session may come back to empty its queue.
	a.stored = a.stored || a.QoS.Persistent && (!s.settings.Persistent || b.store.Err() == nil)
	old := s.login
	s.login = login{settings: a.QoS, secretHash: session.HashOf(a.QoS.Secret), origin: a.Origin, tunnelled: a.Tunnel.Sender != nil, connection: a.Connection}
	s.settings.Recovery = nil // its secret must not be stored
	s.secret.Store(new(a.QoS.Secret))
	if b.sessions.Admit(s.secretHash, s); old.secretHash != s.secretHash {
		b.sessions.Revoke(old.secretHash)
	}
	s.save()
	s.mu.Unlock()

	s.expiry.Restart(a.QoS.Timeout)
	s.queue.SetLimits(a.QoS.CallbackQueue)
	s.queue.Attach(a.link, callbackOf(a.QoS))
	if old.connection != nil && old.connection != a.Connection {
		old.connection.Release(s, qos.ErrSessionLost.Errorf("another login has taken the session over"))
	}
	b.collectMail(s)
}

func callbackOf(settings qos.Connect) qos.Callback {
	if settings.Callback == nil {
		return qos.Callback{}
	}
	return *settings.Callback
}
