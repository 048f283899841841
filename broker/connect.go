package broker

import (
	"context"
	"crypto/rand"
	"net/netip"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/event"
	"github.com/xbroker/xbroker/broker/internal/once"
	"github.com/xbroker/xbroker/broker/internal/property"
	"github.com/xbroker/xbroker/broker/internal/session"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// Login is a request for a session.
type Login struct {
	QoS qos.Connect
	// Origin is the client's address, or the zero address in this process.
	Origin netip.Addr
	// Via is the node that has relayed the login, if any.
	Via string
	Route
	// Tunnel, if it has a sender, delivers updates in place of a call to the
	// callback's address.
	Tunnel callback.Link
	// Connection is nil for a protocol without lasting connections.
	Connection Connection
	// Pass, if set, serves a login that names no user.
	Pass *Pass
	// Call, if set, keeps a login that is sent again from making a second session.
	Call Call
}

// admission is a login that has passed the checks that need no lock.
type admission struct {
	Login
	link callback.Link
	clearance
	// Of the properties that the client has proposed and an authenticator has
	// decided, these are the user-defined ones that are kept.
	proposed, properties map[string]string
	// stored is set if the answer must wait for the store.
	stored bool
	// newRights is set if a resumed session may do other things than before.
	newRights bool
	// bySecret is set if no authenticator is asked, since the client has shown a live session's secret.
	bySecret bool
	sending  once.Call
}

// loggedIn is the session that a login has made.
type loggedIn struct {
	Name    qos.SessionName
	Created int64
}

// sessionOf returns the session that an earlier sending of a login has made for the same rights, or nil.
// The caller holds b.mu.
func (b *Broker) sessionOf(earlier loggedIn, id *auth.Identity) *Session {
	s, isLive := b.sessions.ByName(earlier.Name)
	if !isLive || s.created != earlier.Created || !id.Equal(s.subscriber.Identity()) {
		return nil
	}
	return s
}

// Connect resumes the session of a live secret; else checks the password and
// resumes the session of a live name; else makes a new one.
func (b *Broker) Connect(ctx context.Context, request Login) (*Session, qos.Connected, error) {
	a := &admission{Login: request, proposed: proposals(request.QoS)}
	if a.Connection == nil {
		a.QoS.Recovery = nil
	}
	if a.closesWhenFull() {
		a.QoS.CallbackQueue.OnOverflow = qos.OverflowClose
	}
	s, resumed, err := b.connect(ctx, a)
	if a.newRights {
		b.topics.Rebind(s.subscriber)
	}
	b.outbox.catchUp()
	if err == nil {
		switch err = b.commit(a.stored).Wait(); {
		case err == nil || a.Connection == nil:
		case b.isClustered():
			b.disown(s, a.Connection, err)
		default:
			s.Dropped(a.Connection) // which never learns of the session
		}
	}
	if err != nil {
		b.refuse(request.Origin, err)
		return nil, qos.Connected{}, err
	}
	answer := qos.Connected{Connect: a.QoS, Node: s.home, Instance: b.instance, Reconnected: resumed, Replicated: b.isClustered()}
	answer.Lease = b.Lease()
	answer.Credentials = &qos.Credentials{User: s.subscriber.Identity().Principal}
	answer.Properties = slices.Concat(answer.Properties, qos.Properties{
		qos.LongProperty("__cbQueueNumOfEntries", s.queue.Status().Length),
		qos.StringProperty("__rcvTimestampStr", qos.FormatTime(time.Now())+"Z"),
	})
	return s, answer, nil
}

func (b *Broker) refuse(origin netip.Addr, cause error) {
	b.tally.refusals.Add(1)
	b.log.Info("a login is refused", "from", origin, "cause", cause)
}

func (b *Broker) connect(ctx context.Context, a *admission) (s *Session, resumed bool, err error) {
	if a.link, err = b.link(a.Login); err != nil {
		return nil, false, err
	}
	if s, err = b.resumeBySecret(a); s != nil {
		return s, true, nil
	} else if a.QoS.Properties.IsTrue(qos.ResumeProperty) {
		return nil, false, err
	}
	if err := b.identify(ctx, a); err != nil {
		return nil, false, err
	}
	if err := b.checkOverflowRule(a.identity, a.QoS.CallbackQueue); err != nil {
		return nil, false, err
	}
	if err := b.admitLogin(a); err != nil {
		return nil, false, err
	}

	if b.remembers(a.Call) {
		a.sending = b.beginCall(0, a.QoS, a.Call)
		defer a.sending.End()
	}
	earlier, _, err := once.Recall[loggedIn](a.sending)
	if err != nil {
		return nil, false, err
	}

	b.mu.Lock()
	defer b.mu.Unlock()
	if a.identity, err = b.renew(a.clearance, a.Origin); err != nil {
		return nil, false, err
	}
	name := a.QoS.Name
	s, resumed = b.sessions.ByName(name)
	madeEarlier := b.sessionOf(earlier, a.identity)
	switch {
	case b.closed.Load():
		return nil, false, errStopping
	case a.Pass != nil && a.Pass.sessions == nil:
		return nil, false, errPassRevoked
	case madeEarlier != nil:
		a.QoS.Secret = madeEarlier.current().Secret
		b.enter(madeEarlier, a)
		return madeEarlier, false, nil
	case resumed && a.avoidsLive():
		a.QoS.Name = name.User()
		fallthrough
	case !resumed:
		s, err = b.create(a)
		return s, false, err
	case (a.QoS.SameClientOnly || s.current().SameClientOnly) && session.HashOf(a.QoS.Secret) != s.secretHash: // which a suspended session keeps
		return nil, false, qos.ErrIdenticalClient.Errorf("only the holder of its secret may resume %s (reconnectSameClientOnly)", name)
	}
	if a.borrowsLive() {
		a.borrow(s.current())
	}
	// Those who hold the old secret must not gain the rights of this login.
	a.QoS.Secret, a.newRights = "", !a.identity.Equal(s.subscriber.Identity())
	if !a.newRights || s.subscriber.Identity().IsAdmin() && s.subscriber.Identity().Principal == a.identity.Principal {
		a.QoS.Secret = s.current().Secret
	}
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

var (
	errTakenOver = qos.ErrSessionLost.Errorf("another login has taken the session over")
	// errMoved is not final, since the client may have missed the answer to its own later login.
	errMoved = qos.ErrAccessDenied.Errorf("the session has moved to another connection; log in again with its secret")
)

func clientRun(settings qos.Connect) string { return settings.Properties.Value(qos.ClientRunProperty) }

func (b *Broker) resumeBySecret(a *admission) (*Session, error) {
	if a.QoS.Secret == "" {
		return nil, errNoSession
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	s, err := b.Session(a.QoS.Secret)
	if err != nil {
		return nil, err
	} else if a.QoS.Properties.IsTrue(qos.ResumeProperty) && clientRun(a.QoS) != clientRun(s.current()) {
		return nil, errTakenOver
	}
	a.identity, a.Pass = s.subscriber.Identity(), s.pass
	a.bySecret = true
	isReconnect := a.QoS.Properties.IsTrue(qos.ResumeProperty) // which may be of a session that the client has made itself
	if a.borrowsLive() && !isReconnect {
		a.borrow(s.current())
	}
	hasLostRight := b.checkOverflowRule(a.identity, a.QoS.CallbackQueue) != nil
	if hasLostRight { // the client must still get back in
		a.QoS.CallbackQueue.OnOverflow = qos.OverflowDeadMessage
	}
	b.enter(s, a)
	return s, nil
}

// identify sets the identity, the properties and the name, whose id is 0 for "generate one".
func (b *Broker) identify(ctx context.Context, a *admission) (err error) {
	attempt := auth.Attempt{Origin: a.Origin}
	if credentials := a.QoS.Credentials; credentials != nil && credentials.User != "" {
		a.Pass = nil
	} else if a.Pass != nil {
		a.QoS.Credentials = &qos.Credentials{User: a.Pass.Principal()}
	}
	if credentials := a.QoS.Credentials; credentials == nil || credentials.User == "" {
		a.QoS.Name = qos.SessionName{Login: anonymousPrefix + strings.ToLower(rand.Text())}
	} else if attempt.User, err = b.name(a); err != nil {
		return err
	} else {
		attempt.Password = credentials.Password
	}
	var known property.Profile
	known.Set(qos.Principal, attempt.User)
	b.describeRoute(&known, a)
	var c clearance
	if a.Pass != nil {
		c, err = a.Pass.present(a.Origin)
	} else {
		c, err = b.authenticate(ctx, attempt, &known, a.proposed)
	}
	if err != nil {
		return err
	} else if c.identity.Source != auth.Unchecked && attempt.User != "" && attempt.User != a.QoS.Name.Login {
		return qos.ErrAccessDenied.Errorf("the user %q cannot take the session name %s", attempt.User, a.QoS.Name)
	}
	a.clearance, a.properties = c, b.accepted(a.proposed, c.decided)
	return known.Change(a.properties, nil)
}

// name sets the session's name, and returns the user whose password is to be checked.
func (b *Broker) name(a *admission) (string, error) {
	user, err := qos.ParseSessionName(a.QoS.Credentials.User)
	if err != nil {
		return "", err
	}
	name := a.QoS.Name
	if name.Login == "" || name == user.User() {
		name = user
	}
	switch {
	case utf8.RuneCountInString(name.Login) < 2 || name.Login == ownLogin:
		return "", qos.ErrIllegalArgument.Errorf("the login name %q is too short or reserved", name.Login)
	case name.Login == b.entry(a.Login):
		return "", qos.ErrIdenticalClient.Errorf("the login name %q is the broker's own (cluster.node.id)", name.Login)
	}
	a.QoS.Name = qos.SessionName{Login: name.Login, ID: max(name.ID, 0)}
	return user.Login, nil
}

// create makes a session. The caller holds b.mu.
func (b *Broker) create(a *admission) (*Session, error) {
	if err := b.admitDurable(b.stores(a.QoS)); err != nil {
		return nil, err
	}
	hasMail := b.holdsMail(a.QoS.Name) || b.holdsMail(a.QoS.Name.User())
	if a.QoS.Persistent && !hasMail { // who collects mail makes room
		if err := b.admitConsumerToDisk(); err != nil {
			return nil, err
		}
	}
	name, limit := a.QoS.Name, a.QoS.MaxSessions
	if u := b.users[name.Login]; u != nil && u.maxSessions > 0 {
		limit = min(limit, u.maxSessions)
	}
	if a.QoS.ClearSessions && limit > 0 {
		a.stored = b.endAll(name.Login, byClearing)
	}
	if live := int64(b.sessions.CountOf(name.Login)); live >= limit {
		return nil, qos.ErrMaxSessions.Errorf("%s has %d sessions, and maxSessions is %d", name.User(), live, limit)
	}
	if err := b.makeRoom(a); err != nil {
		return nil, err
	}
	if name.ID == 0 {
		name.ID = b.sessions.NextID()
	}
	s := b.newSession(name, b.entry(a.Login), birth{b.clock.Next(), time.Now().UnixNano(), b.roster.Now()})
	a.sending.Store(loggedIn{name, s.created}, 0) // before the session is, so that the store never has that alone
	if a.QoS.Properties.IsTrue(remotePropertiesFlag) {
		s.addRemote(a.QoS.Properties)
	}
	b.tally.logins++
	b.log.Debug("login", "session", name, "from", a.Origin)
	s.emit(event.Connect, "") // waits in the outbox, so it comes before the session's other events
	a.QoS.Secret = ""
	b.enter(s, a)
	return s, nil
}

// shortest takes zero or less for no limit.
func shortest(limits ...time.Duration) (least time.Duration) {
	for _, limit := range limits {
		if limit > 0 && (least == 0 || limit < least) {
			least = limit
		}
	}
	return least
}

// enter puts a login in force, with a new secret if it has none, and leaves the
// values in force in a.QoS. The caller holds b.mu.
func (b *Broker) enter(s *Session, a *admission) {
	if a.QoS.Secret == "" {
		a.QoS.Secret = session.NewSecret()
	}
	a.QoS.Name, a.QoS.Credentials = s.name, nil
	b.topics.Admit(s.subscriber, a.identity, a.QoS.DuplicateUpdates)

	if s.relyOn(a.Pass); a.newRights {
		s.forfeit()
	}
	isNew := b.describe(s, a)
	s.life.Refresh()
	s.mu.Lock()
	a.QoS.AbsoluteTimeout = shortest(a.QoS.AbsoluteTimeout, s.settings.AbsoluteTimeout, b.config.Reader.DefaultConnect.AbsoluteTimeout)
	a.QoS.Persistent = a.QoS.Persistent || s.settings.Persistent
	// While the disk fails, a stored session may come back to empty its queue.
	a.stored = a.stored || b.isClustered() || a.QoS.Persistent && (!s.settings.Persistent || b.store.Err() == nil)
	old := s.login
	s.login = login{settings: a.QoS, secretHash: session.HashOf(a.QoS.Secret), origin: a.Origin, tunnelled: a.Tunnel.Sender != nil, connection: a.Connection}
	s.settings.Recovery = nil // its secret must not be stored
	s.secret.Store(new(a.QoS.Secret))
	if b.sessions.Admit(s.secretHash, s); old.secretHash != s.secretHash {
		b.sessions.Revoke(old.secretHash)
	}
	s.save()
	s.mu.Unlock()

	s.watch(a.QoS)
	s.queue.SetLimits(a.QoS.CallbackQueue)
	s.applyOverflowRule()
	s.queue.Attach(a.link, callbackOf(a.QoS))
	if !isNew {
		s.displace(old, a.Login)
	}
	s.takeover = nil
	if s.away.Store(false); isNew {
		s.announce(sessionOpened)
	} else {
		s.announce(sessionReconnected)
	}
	if b.collectMail(s); !isNew {
		b.topics.Offer(s.subscriber) // work that it could not take before
	}
}

// displace ends what depends on the connection or the client of an earlier login. The caller holds b.mu.
func (s *Session) displace(old login, by Login) {
	hasMoved := old.connection != nil && old.connection != by.Connection
	isAnotherRun := clientRun(old.settings) != clientRun(by.QoS)
	if hasMoved && !isAnotherRun && by.QoS.Properties.IsTrue(qos.ResumeProperty) {
		old.connection.Release(s, errMoved)
	} else if hasMoved {
		old.connection.Release(s, errTakenOver)
	}
	if hasMoved || isAnotherRun {
		s.revokeConnectionLocks()
	}
	if isAnotherRun {
		s.broker.pending.FailDelivered(s, qos.ErrResponderGone.Errorf("another login has taken the session over before it answered"))
	}
}

func callbackOf(settings qos.Connect) qos.Callback {
	if settings.Callback == nil {
		return qos.Callback{}
	}
	return *settings.Callback
}
