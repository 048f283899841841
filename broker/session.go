package broker

import (
	"cmp"
	"crypto/subtle"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/event"
	"github.com/xbroker/xbroker/broker/internal/property"
	"github.com/xbroker/xbroker/broker/internal/session"
	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/broker/lifetime"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

// Session is one login, from its connect to its end. It is not a connection:
// a client may resume it over another, or over another protocol.
type Session struct {
	broker *Broker
	name   qos.SessionName
	// home is the node of its first login, which stays in its absolute name.
	home string
	// created is an id, which orders the sessions. Started is the time of the first login, in Unix nanoseconds.
	created, started int64
	queue            *callback.Queue
	subscriber       *topic.Subscriber
	life             lifetime.Life[*Session]
	// activeUntil is the activity that the store has, on the roster's clock.
	activeUntil atomic.Int64
	// profile changes under Broker.mu. It is nil until the login is in force.
	profile atomic.Pointer[property.Profile]
	// stored is set once the session is in the store, and away while its client is known to be gone.
	stored, away atomic.Bool
	// done is closed, and ended set, under Broker.mu.
	done            chan struct{}
	ended           atomic.Bool
	publishes, gets atomic.Int64
	// mailWaits is set while a mailbox waits for room in the queue.
	mailWaits atomic.Bool
	// secret is nil after a restart, until a client shows it.
	secret atomic.Pointer[string]
	// pass, if set, is what its rights depend on. It is under Broker.mu; borrows tells of it without.
	pass    *Pass
	borrows atomic.Bool
	// takeover, if set, ends the session unless its client comes back. It is under Broker.mu.
	takeover *takeover
	// announced is the callback state of the last event. The queue's goroutine owns it.
	announced callback.State

	mu sync.Mutex
	login
	// remote holds the properties that the client adds to its events.
	remote qos.Properties
}

// login is what each connect replaces.
type login struct {
	// settings has no credentials. Its secret is empty after a restart, when
	// only the hash is known.
	settings   qos.Connect
	secretHash session.Hash
	origin     netip.Addr
	tunnelled  bool
	// connection is nil unless the client is there on a lasting one. It changes under Broker.mu too.
	connection Connection
}

// user is what the live sessions of one login name share.
type user struct {
	since time.Time
	// maxSessions is an administrator's cap, or 0.
	maxSessions int64
	// updates counts the deliveries to its ended sessions.
	updates int64
}

var errNoSession = qos.ErrAccessDenied.Errorf("the session is unknown, has expired or has logged out")

// Session returns the live session with that secret id.
func (b *Broker) Session(secret string) (*Session, error) {
	if b.closed.Load() {
		return nil, errStopping
	}
	if s, ok := b.sessions.BySecret(secret); ok {
		if s.secret.Load() == nil {
			s.secret.CompareAndSwap(nil, new(strings.Clone(secret)))
		}
		return s, nil
	}
	return nil, errNoSession
}

// HasSecret reports whether [Broker.Session] would return this session, at less cost.
func (s *Session) HasSecret(secret []byte) bool {
	own := s.secret.Load()
	return own != nil && subtle.ConstantTimeCompare([]byte(*own), secret) == 1 && !s.ended.Load()
}

// Node returns the node that the client's last login has come through.
func (s *Session) Node() string { return s.profile.Load().Get(qos.ServerName) }

// Name returns the session's public name.
func (s *Session) Name() qos.SessionName { return s.name }

// begin starts a request, which counts as activity.
func (s *Session) begin() error {
	switch {
	case s.broker.closed.Load():
		return errStopping
	case s.ended.Load():
		return errNoSession
	}
	s.saveActivity(s.life.Refresh())
	return nil
}

// beginWith starts a request that needs a permission.
func (s *Session) beginWith(needs auth.Permission, path string) error {
	return cmp.Or(s.begin(), s.subscriber.Identity().Require(needs, path))
}

// Reader returns the reader that protocols parse keys and QoS with.
func (s *Session) Reader() *qos.Reader { return s.broker.Reader() }

func (s *Session) address() netip.Addr {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.origin
}

func (s *Session) requireCallback() error {
	if s.current().Callback == nil {
		return qos.ErrNoCallback.Errorf("%s has no <callback> in its ConnectQos to deliver to", s.name)
	}
	return nil
}

func (s *Session) current() qos.Connect {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.settings
}

// birth is where a session stands on the broker's three clocks: its id, the time of its first login, and its last activity.
type birth struct {
	id, time int64
	active   time.Duration
}

// newSession lists a session that has no secret and no rights yet. The caller holds b.mu.
func (b *Broker) newSession(name qos.SessionName, home string, born birth) *Session {
	s := &Session{broker: b, name: name, home: home, created: born.id, started: born.time, done: make(chan struct{})}
	s.queue = b.newQueue(name, event.CallbackThreshold, callback.Config{Owner: sessionOwner{s}, Overflowed: s.overflowed})
	s.subscriber = b.topics.NewSubscriber(name, home, s.queue)
	b.roster.AddActiveAt(s, &s.life, born.active)
	b.sessions.Add(name, s)
	if b.users[name.Login] == nil {
		b.users[name.Login] = &user{since: time.Now()}
	}
	return s
}

// save writes a session that is to be stored. The caller holds s.mu.
func (s *Session) save() {
	if !s.broker.stores(s.settings) || s.ended.Load() {
		return
	}
	id := s.subscriber.Identity()
	if s.borrows.Load() { // no pass outlasts the broker, so the session comes back locked
		id = auth.Nobody(id.Principal)
	}
	s.stored.Store(true)
	paths := s.broker.handlers.Paths(s)
	s.broker.store.PutSession(persistence.Session{
		QoS: s.settings, SecretHash: new(s.secretHash)[:],
		Created: s.created, Started: s.started, Active: s.planActivity(s.life.LastActive()),
		Principal: id.Principal, Source: string(id.Source), Origin: s.origin, Tunnelled: s.tunnelled,
		Properties: s.storedProperties(paths), Handles: paths,
	})
	s.queue.MakeDurable()
}

// commit returns what to wait for after a change to the session. A call that finds the change
// made waits too, since it may repeat one that has only reached memory.
func (s *Session) commit() *persistence.Commit { return s.broker.commit(s.stored.Load()) }

// resave is save for a caller without s.mu.
func (s *Session) resave() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.save()
}
