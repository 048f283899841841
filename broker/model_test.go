package broker_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// model knows who is owed which message, and what each receiver has seen.
type model struct {
	w      *world
	random *rand.Rand
	// tight gives the sessions small queues. Order then is checked only among messages that are addressed alike.
	tight      bool
	sessions   map[string]*client
	stored     map[string]bool
	subscribed map[[2]string]bool
	publisher  *client
	trace      []string

	mu     sync.Mutex
	sent   []modelMessage
	seen   map[owed]bool
	ended  map[owed]bool // acknowledged or dead
	newest map[string]int
	faults []string
}

func newModel(w *world, seed uint64) *model {
	return &model{
		w:          w,
		random:     rand.New(rand.NewPCG(seed, 1)),
		tight:      seed%2 == 1,
		sessions:   map[string]*client{},
		stored:     map[string]bool{},
		subscribed: map[[2]string]bool{},
		seen:       map[owed]bool{},
		ended:      map[owed]bool{},
		newest:     map[string]int{},
	}
}

type modelMessage struct {
	// target is what it is addressed to: a "topic", a "session" or a "user".
	target   string
	priority int
	owedTo   []string
}

type owed struct {
	name    string
	message int
}

var modelNames = []string{"ann/1", "ann/2", "joe/1", "bob/1", "bob/2"}

func userOf(name string) string { return name[:3] }

// publisherName is the session that publishes, and hears of dead messages.
const publisherName = "root/1"

// The outcomes of a call to a receiver.
const (
	accepts   = '.'
	isDown    = 'o'
	holdsBack = 'h'
	rejects   = 'r'
	hangs     = 'n'
)

// modelSender is the callback of a session. It draws each answer from its outcomes.
type modelSender struct {
	*model
	name     string
	answers  *rand.Rand
	outcomes string
}

func (*modelSender) Ready(context.Context) error { return nil }
func (*modelSender) Ping(context.Context) error  { return nil }
func (*modelSender) Close()                      {}

func (s *modelSender) Send(ctx context.Context, updates []qos.Update, _ bool) error {
	s.mu.Lock()
	outcome := s.outcomes[s.answers.IntN(len(s.outcomes))]
	for _, u := range updates {
		n := must(strconv.Atoi(string(u.Body())))
		if s.name == publisherName {
			s.noteDead(n, u.QoS.Properties.Value("__receiver"))
		} else {
			s.see(n, u.Redeliver > 0, outcome)
		}
	}
	s.mu.Unlock()
	if outcome == hangs {
		<-ctx.Done()
		return ctx.Err()
	}
	return map[byte]error{isDown: errOutage, holdsBack: qos.ErrHoldback, rejects: qos.ErrUpdate}[outcome]
}

func (m *model) end(name string, n int) {
	m.ended[owed{name, n}] = true
	m.ended[owed{userOf(name), n}] = true
}

func (m *model) noteDead(n int, receiver string) {
	_, name, _ := strings.Cut(strings.Replace(receiver, "session/", "", 1), "client/")
	m.trace = append(m.trace, fmt.Sprint("  dead ", name, " ", n))
	m.end(name, n)
}

// see checks an update's mark and its place in the order.
func (s *modelSender) see(n int, marked bool, outcome byte) {
	s.trace = append(s.trace, fmt.Sprintf("  %s sees %d marked=%v %c", s.name, n, marked, outcome))
	m := s.sent[n]
	key := owed{s.name, n}
	sequence := fmt.Sprint(s.name, " ", m.priority)
	if s.tight {
		sequence += m.target
	}
	switch {
	case s.seen[key] && !marked:
		s.faults = append(s.faults, fmt.Sprintf("unmarked repeat of %d at %s", n, s.name))
	case s.seen[key] || m.target == "user" && marked: // what a restart hands back to the user comes late
	case n < s.newest[sequence]:
		s.faults = append(s.faults, fmt.Sprintf("%d (%s) comes after %d at %s", n, m.target, s.newest[sequence], s.name))
	default:
		s.newest[sequence] = n
	}
	s.seen[key] = true
	if outcome == accepts {
		s.end(s.name, n)
	}
}

func (m *model) note(words ...any) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.trace = append(m.trace, strings.TrimSpace(fmt.Sprintln(words...)))
}

func (m *model) pick(choices ...string) string { return choices[m.random.IntN(len(choices))] }

func (m *model) login(name, options, outcomes string) (*client, error) {
	m.note("login", name, options, outcomes)
	answers := rand.New(rand.NewPCG(m.random.Uint64(), 0))
	link := callback.Link{Sender: &modelSender{m, name, answers, outcomes}, OneByOne: m.random.IntN(2) == 0}
	return m.w.tryLogin(name, options+silent, func(login *broker.Login) { login.Tunnel = link })
}

// begin logs the publisher in after each start of the broker.
func (m *model) begin() {
	clear(m.sessions)
	m.publisher = must(m.login(publisherName, "<callback/>", "."))
	m.publisher.subscribe(qos.DeadMessageOID, "<multiSubscribe>false</multiSubscribe>")
}

func (m *model) reconnect(name string) {
	durable := m.stored[name] || userOf(name) != "bob" || m.random.IntN(8) == 0
	const patientInBursts = "<callback retries='-1' delay='1000'><burstMode maxEntries='3'/></callback>"
	options := m.pick(patient, patient, paused, patientInBursts)
	if durable {
		options += persistent
	}
	// Without a callback, messages for the user wait in the mailbox while the others are queued.
	if m.tight && m.random.IntN(5) == 0 {
		options = when(durable, persistent)
	}
	if m.tight {
		options += m.pick("", "<queue maxEntries='2'/>", "<queue maxEntries='4'/>")
	}
	if c, err := m.login(name, options, m.pick(".", "...o", "...h", "..n", "...r", ".ohnr")); err == nil {
		m.sessions[name] = c
		m.stored[name] = durable
	}
}

func (m *model) publish() {
	message := modelMessage{priority: 5 + m.random.IntN(2)}
	oid := m.pick("t", "u")
	options := ""
	name := m.pick(modelNames...)
	switch m.random.IntN(3) {
	case 0:
		message.target = "topic"
		for _, name := range modelNames {
			if m.subscribed[[2]string{name, oid}] {
				message.owedTo = append(message.owedTo, name)
			}
		}
		options = m.pick("", "<forceUpdate>false</forceUpdate>")
	case 1:
		message.target = "session"
		message.owedTo = []string{name}
		oid = "ptp"
		options = to(name + "+")
	default:
		message.target = "user"
		message.owedTo = []string{userOf(name)}
		oid = "ptp"
		options = to(userOf(name) + "+")
	}
	m.mu.Lock()
	n := len(m.sent)
	m.sent = append(m.sent, message)
	m.mu.Unlock()
	m.note("publish", n, oid, message)
	priority := fmt.Sprintf("<priority>%d</priority>", message.priority)
	if _, err := m.publisher.send(oid, strconv.Itoa(n), persistent, options, priority); err != nil {
		m.note("  refused", err)
		m.mu.Lock()
		m.sent[n].owedTo = nil
		m.mu.Unlock()
	}
}

func (m *model) subscribe(name, oid string) {
	c := m.sessions[name]
	key := [2]string{name, oid}
	if c == nil || m.subscribed[key] {
		return
	}
	if _, err := c.trySubscribe(oid, persistent, noHistory); err != nil {
		return
	}
	m.note("subscribe", key)
	m.subscribed[key] = true
	m.stored[name] = true
}

func (m *model) logout(name string) {
	c := m.sessions[name]
	if c == nil {
		return
	}
	m.note("logout", name)
	m.w.check(c.Disconnect(qos.Disconnect{KeepSubjectQueue: true}))
	advance(time.Second)
	delete(m.sessions, name)
	m.stored[name] = false
	m.subscribed[[2]string{name, "t"}] = false
	m.subscribed[[2]string{name, "u"}] = false
}

func (m *model) step(restart func()) {
	name := m.pick(modelNames...)
	n := m.random.IntN(40)
	switch {
	case n < 22:
		m.publish()
	case n < 31:
		m.reconnect(name)
	case n < 34:
		m.subscribe(name, m.pick("t", "u"))
	case n < 35:
		m.logout(name)
	case n < 38:
		advance(time.Duration(m.random.IntN(1500)) * time.Millisecond)
	default:
		restart()
		m.begin()
	}
}

func (m *model) run(restart func()) {
	m.begin()
	for range 150 {
		m.step(restart)
	}
	for _, name := range modelNames {
		must(m.login(name, patient, "."))
	}
	advance(5 * time.Second)
	m.mu.Lock()
	defer m.mu.Unlock()
	for n, message := range m.sent {
		for _, name := range message.owedTo {
			if !m.ended[owed{name, n}] {
				m.faults = append(m.faults, fmt.Sprintf("%d (%s) is lost for %s", n, message.target, name))
			}
		}
	}
	if len(m.faults) > 0 {
		m.w.Errorf("%s, after these steps:\n%s", strings.Join(m.faults, "; "), strings.Join(m.trace, "\n"))
	}
}

func (m *model) restartOrCrash() {
	if m.random.IntN(2) == 0 {
		m.note("restart")
		m.w.restart(0)
	} else {
		m.note("crash")
		m.w.crash()
	}
}

// failOver lets the leader work on for a while with a log that takes only a part of it.
func (m *model) failOver(c *cluster) {
	m.note("cut off")
	c.log.cutOffAfter(m.random.Int64N(6))
	for range 4 {
		name := m.pick(modelNames...)
		if m.random.IntN(2) == 0 {
			m.reconnect(name)
		} else {
			m.publish()
		}
	}
	m.note("failover")
	c.failOverTo("ash")
}

// Each acknowledged message is answered or dead in the end, comes in order, and is marked if it comes again.
func TestContentAndOrderMatchAModel(t *testing.T) {
	for seed := range uint64(6) {
		cache := int64(seed%3) * 1000
		t.Run(fmt.Sprint("single", seed), func(t *testing.T) {
			run(t, func(w *world) {
				m := newModel(w, seed)
				m.run(m.restartOrCrash)
			}, func(c *broker.Config) { c.Limits.QueueCacheBytes = cache })
		})
		t.Run(fmt.Sprint("cluster", seed), func(t *testing.T) {
			runCluster(t, func(c *cluster) {
				c.config.Limits.QueueCacheBytes = cache
				c.failOverTo("ash")
				m := newModel(c.world, seed)
				m.run(func() { m.failOver(c) })
			})
		})
	}
}
