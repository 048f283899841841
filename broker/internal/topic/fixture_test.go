package topic_test

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/clock"
	"github.com/xbroker/xbroker/broker/internal/enginetest"
	"github.com/xbroker/xbroker/broker/internal/event"
	"github.com/xbroker/xbroker/broker/internal/limit"
	"github.com/xbroker/xbroker/broker/internal/queue"
	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

const node = "heron"

// fixture is a registry on a real store. It stands in for the broker, and so implements [topic.Host].
type fixture struct {
	testing.TB
	topics *topic.Registry
	config topic.Config
	queues *queue.Factory
	// clients has those that have logged in since the last start.
	clients []*client
	// committed tells whether the last operation had to wait for the store.
	committed bool

	events, dead record
}

// run gives a test a new registry. Time passes only when all goroutines of the test wait.
func run(t *testing.T, test func(*fixture), configure ...func(*topic.Config)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(newFixture(t, configure...)) })
}

func newFixture(t testing.TB, configure ...func(*topic.Config)) *fixture {
	f := &fixture{TB: t}
	f.config = topic.Config{
		Host: f, Node: node, Clock: new(clock.Clock), Log: slog.New(slog.DiscardHandler), Reader: qos.NewReader(),
		Histories: new(callback.Budget), MaxTopics: 1000, MaxSubscriptions: 1000, MaxSteps: 1_000_000,
	}
	for _, change := range configure {
		change(&f.config)
	}
	f.open(filepath.Join(t.TempDir(), "test.db"))
	t.Cleanup(f.close)
	return f
}

func (f *fixture) open(path string) {
	c := &f.config
	c.Store = enginetest.Must(persistence.Open(path, c.Log))
	c.Work = work.NewRunner(c.Store)
	guard := limit.NewGuard(limit.Config{Store: c.Store, Work: c.Work, Log: c.Log, SetDeadBytes: func(int64) {}})
	c.Memory = guard.Memory()
	f.queues = &queue.Factory{
		Store: c.Store, Clock: c.Clock, Work: c.Work, Log: c.Log, Memory: guard,
		Events: event.NewPublisher(event.Config{}),
	}
	f.topics = topic.New(*c)
}

func (f *fixture) close() {
	f.config.Work.Stop()
	f.topics.Stop()
	for _, c := range f.clients {
		c.queue.StopNow()
	}
	f.clients = nil
	f.config.Work.Wait()
	f.check(f.config.Store.Close())
}

// restart opens a new registry on the same store, after some downtime. Of the sessions only the given ones
// come back, as new clients behind the same pointers. A hand-over keeps what is transient too.
func (f *fixture) restart(downtime time.Duration, transient topic.Transient, lasting ...**client) {
	synctest.Wait()
	f.close()
	enginetest.Advance(downtime)
	f.open(f.config.Store.Path())
	subscribers := make(map[qos.SessionName]*topic.Subscriber)
	for _, c := range lasting {
		*c = f.login((*c).name.Login)
		subscribers[(*c).name] = (*c).subscriber
	}
	find := func(name qos.SessionName) *topic.Subscriber { return subscribers[name] }
	f.check(f.do(func(w *work.Unit) error { return f.topics.Restore(w, find, transient) }))
	f.topics.Start()
}

// do runs an operation as the broker would.
func (f *fixture) do(operation func(*work.Unit) error) error {
	return f.config.Work.Do(func(w *work.Unit) error {
		err := operation(w)
		f.committed = w.NeedsCommit()
		return err
	})
}

func (f *fixture) Emit(e event.Event) {
	names := map[event.Kind]string{
		event.TopicAlive: "alive", event.TopicDead: "dead", event.HistoryThreshold: "grown",
		event.Subscribe: "subscribe", event.UnSubscribe: "unSubscribe",
	}
	f.events.add(names[e.Kind] + ":" + e.Topic.OID)
}

func (f *fixture) DeadLetter(e callback.Entry, receiver string, _ error) {
	m := e.Message
	if m == nil {
		m = enginetest.Must(f.config.Store.Message(e.ID))
	}
	f.dead.add(string(m.Content) + "@" + strings.TrimPrefix(receiver, "/node/"+node+"/"))
}

// identity returns a user whose rights are written as in a password file. Empty ones allow everything.
func (f *fixture) identity(user, rights string) *auth.Identity {
	path := filepath.Join(f.TempDir(), "users")
	f.check(os.WriteFile(path, []byte(user+"::"+rights), 0o600))
	users := enginetest.Must(auth.New(auth.Config{PasswordFile: path}, f.config.Log))
	return users.Recall(user, auth.FromFile, nil, netip.Addr{})
}

// state returns the state of a topic, or "gone".
func (f *fixture) state(oid string) string {
	synctest.Wait()
	t := f.topics.Topic(oid)
	if t == nil {
		return "gone"
	}
	return t.Info().State
}

func (f *fixture) check(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f *fixture) refused(code qos.Code, err error) {
	f.Helper()
	if !errors.Is(err, code) {
		f.Errorf("got the error %v, want %s", err, code)
	}
}

func (f *fixture) equal(got, want any) {
	f.Helper()
	if !reflect.DeepEqual(got, want) {
		f.Errorf("got %#v, want %#v", got, want)
	}
}

// record collects words from any goroutine.
type record struct {
	mu    sync.Mutex
	words []string
}

func (r *record) add(word string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.words = append(r.words, word)
}

// take waits until all is quiet, and returns the words since the last call.
func (r *record) take() string {
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	text := strings.Join(r.words, " ")
	r.words = nil
	return text
}

func errorOf[T any](_ T, err error) error { return err }

// Elements of a QoS.
const (
	persistent     = "<persistent/>"
	administrative = "<administrative/>"
	volatile       = "<expiration lifeTime='0'/>"
	wholeHistory   = "<history numEntries='-1' newestFirst='false'/>"
	noInitial      = "<initialUpdate>false</initialUpdate>"
	noMultiple     = "<multiSubscribe>false</multiSubscribe>"
)

func inQoS(elements []string) string { return "<qos>" + strings.Join(elements, "") + "</qos>" }

func keeping(entries string) string {
	return "<queue relating='history' maxEntries='" + entries + "'/>"
}

func withSettings(elements ...string) string {
	return "<topic>" + strings.Join(elements, "") + "</topic>"
}

func matching(regexp string) string { return "<filter type='GnuRegexFilter'>" + regexp + "</filter>" }

// queryOf reads an XPath query if the text starts with a slash, and else an oid.
func queryOf(text string) qos.Query {
	if strings.HasPrefix(text, "/") {
		return qos.Query{Type: qos.XPath, Text: text}
	}
	return qos.Query{Text: text}
}

// client stands in for a session. It owns a real queue, and is that queue's sender too.
type client struct {
	f          *fixture
	name       qos.SessionName
	subscriber *topic.Subscriber
	queue      *callback.Queue

	// updates has the content of each update, with a star for a repeat, or the state of an erase notice.
	updates record
	// answers, if set, has the answer to each update, which waits for it.
	answers chan error
}

// login returns a client that may do everything, and acknowledges each update at once.
func (f *fixture) login(user string) *client {
	c := &client{f: f, name: qos.SessionName{Login: user, ID: 1}}
	c.queue = f.queues.New(c.name, event.CallbackThreshold, callback.Config{Owner: c})
	c.subscriber = f.topics.NewSubscriber(c.name, node, c.queue)
	c.setRights("")
	c.attach()
	f.clients = append(f.clients, c)
	return c
}

func (c *client) attach() {
	settings := qos.NewCallback()
	settings.PingInterval = 0
	settings.Retries = -1
	c.queue.Attach(callback.Link{Sender: c}, settings)
}

func (c *client) setRights(rights string) {
	c.f.topics.SetRights(c.subscriber, c.f.identity(c.name.Login, rights), true)
}

func (c *client) refuseDuplicates() {
	c.f.topics.SetRights(c.subscriber, c.subscriber.Identity(), false)
}

func (c *client) Ready(context.Context) error { return nil }
func (c *client) Ping(context.Context) error  { return nil }
func (c *client) Close()                      {}

func (c *client) Send(ctx context.Context, updates []qos.Update, _ bool) error {
	for _, u := range updates {
		switch {
		case u.QoS.State.ID == qos.StateErased:
			c.updates.add(qos.StateErased)
		case u.Redeliver > 0:
			c.updates.add(string(u.Content) + "*")
		default:
			c.updates.add(string(u.Content))
		}
	}
	if c.answers == nil {
		return nil
	}
	select {
	case answer := <-c.answers:
		return answer
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (c *client) Undeliverable(e callback.Entry, cause error) {
	c.f.DeadLetter(e, c.subscriber.Absolute(), cause)
}

func (c *client) StateChanged(state callback.State, _ error) {
	if state == callback.Alive {
		c.f.topics.OfferJobs(c.subscriber)
	}
}

func (c *client) Idle() {
	c.f.config.Work.Run(func(*work.Unit) {
		if c.subscriber.HasMissedJob() {
			c.f.topics.OfferJobs(c.subscriber)
		}
	})
}

// message takes a key in XML, or an oid.
func (c *client) message(key, content string, options ...string) *qos.Message {
	if !strings.HasPrefix(key, "<") {
		key = "<key oid='" + key + "'/>"
	}
	unit := enginetest.Must(c.f.config.Reader.Unit(key, []byte(content), inQoS(options)))
	return &qos.Message{Unit: unit, Sender: c.subscriber.Absolute()}
}

func (c *client) send(p topic.Publication) error {
	p.From = c.subscriber
	return c.f.do(func(w *work.Unit) error { return c.f.topics.Publish(w, &p) })
}

func (c *client) tryPublish(key, content string, options ...string) error {
	return c.send(topic.Publication{Message: c.message(key, content, options...)})
}

// publish sends a message for each word of the contents.
func (c *client) publish(key, contents string, options ...string) {
	c.f.Helper()
	for content := range strings.FieldsSeq(contents) {
		c.f.check(c.tryPublish(key, content, options...))
	}
}

// configure creates a topic, or changes its settings.
func (c *client) configure(key, settings string) {
	c.f.Helper()
	c.f.check(c.tryPublish(key, "", administrative, settings))
}

func (c *client) trySubscribe(query string, options ...string) (result topic.Subscribed, err error) {
	request := topic.Request{Query: queryOf(query), Accepted: func() {}}
	request.Options = enginetest.Must(c.f.config.Reader.Subscribe(inQoS(options)))
	err = c.f.do(func(w *work.Unit) error {
		result, err = c.f.topics.Subscribe(w, c.subscriber, request)
		return err
	})
	return result, err
}

// subscribe returns the id.
func (c *client) subscribe(query string, options ...string) string {
	c.f.Helper()
	result, err := c.trySubscribe(query, options...)
	c.f.check(err)
	return result.ID
}

func (c *client) tryUnSubscribe(query string) (ids []string, err error) {
	err = c.f.do(func(w *work.Unit) error {
		ids, err = c.f.topics.UnSubscribe(w, c.subscriber, queryOf(query))
		return err
	})
	return ids, err
}

func (c *client) unSubscribe(query string) []string {
	c.f.Helper()
	ids, err := c.tryUnSubscribe(query)
	c.f.check(err)
	return ids
}

// subscribedTopics returns the oids that the client receives, in their alphabetical order.
func (c *client) subscribedTopics() string {
	_, oids := c.f.topics.Subscriptions(c.subscriber)
	return strings.Join(oids, " ")
}

func (c *client) subscriptions() int { return len(c.f.topics.List(c.subscriber)) }

func (c *client) tryErase(query string, options qos.Erase) (erased topic.Erased, err error) {
	err = c.f.do(func(w *work.Unit) error {
		erased, err = c.f.topics.Erase(w, c.subscriber, queryOf(query), options)
		return err
	})
	return erased, err
}

func (c *client) erase(query string) topic.Erased {
	c.f.Helper()
	erased, err := c.tryErase(query, qos.Erase{})
	c.f.check(err)
	return erased
}

var roomy = topic.ResultLimit{Bytes: 1 << 30}

func (c *client) tryGet(query string, limit topic.ResultLimit, options ...string) ([]qos.Update, error) {
	get := enginetest.Must(c.f.config.Reader.Get(inQoS(options)))
	return c.f.topics.Get(c.subscriber.Identity(), queryOf(query), get.Selection, limit)
}

func (c *client) get(query string, options ...string) string {
	c.f.Helper()
	updates, err := c.tryGet(query, roomy, options...)
	c.f.check(err)
	return contentsOf(updates)
}

// history returns all that a topic has, oldest first.
func (c *client) history(oid string) string {
	c.f.Helper()
	synctest.Wait()
	return c.get(oid, wholeHistory)
}

func contentsOf(updates []qos.Update) string {
	var contents []string
	for _, u := range updates {
		contents = append(contents, string(u.Content))
	}
	return strings.Join(contents, " ")
}
