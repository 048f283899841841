package broker_test

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// world is a broker on a real store, in a bubble where time passes only when all wait.
type world struct {
	*testing.T
	*broker.Broker
	config broker.Config
}

func run(t *testing.T, test func(w *world), configure ...func(*broker.Config)) {
	t.Helper()
	config := broker.DefaultConfig()
	config.Node, config.StoreFile, config.Logger = "heron", filepath.Join(t.TempDir(), "test.db"), slog.New(slog.DiscardHandler)
	for _, change := range configure {
		change(&config)
	}
	synctest.Test(t, func(t *testing.T) {
		w := &world{T: t, config: config}
		w.open()
		defer func() { w.check(w.Close()) }()
		test(w)
	})
}

func withUsers(t *testing.T, lines ...string) func(*broker.Config) {
	return func(c *broker.Config) {
		c.Auth.PasswordFile, c.Auth.Roles = filepath.Join(t.TempDir(), "users"), map[string][]string{"root": {"admin"}}
		if err := os.WriteFile(c.Auth.PasswordFile, []byte(strings.Join(append(lines, "root"), "\n")), 0o600); err != nil {
			t.Fatal(err)
		}
	}
}

func withEvents(types, destination string) func(*broker.Config) {
	return func(c *broker.Config) {
		c.Events = append(c.Events, broker.EventRule{Types: types, Destination: destination})
	}
}

func (w *world) open() {
	w.Broker = must(broker.Open(w.config))
}

func (w *world) restart(downtime time.Duration) {
	synctest.Wait()
	w.check(w.Close())
	pass(downtime)
	w.open()
}

// crash goes on from the files as they are now, without what a clean stop would write.
func (w *world) crash() {
	synctest.Wait()
	next := filepath.Join(w.TempDir(), "crashed.db")
	for _, suffix := range []string{"", "-wal"} {
		w.check(os.WriteFile(next+suffix, must(os.ReadFile(w.config.StoreFile+suffix)), 0o600))
	}
	w.check(w.Close())
	w.config.StoreFile = next
	w.open()
}

// pass lets time go by in the bubble, which takes none outside.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func second[T any](_ T, err error) error { return err }

func (w *world) check(err error) {
	if w.Helper(); err != nil {
		w.Fatal(err)
	}
}

func (w *world) refused(code qos.Code, err error) {
	if w.Helper(); !errors.Is(err, code) {
		w.Errorf("got the error %v, want %s", err, code)
	}
}

func (w *world) equal(got, want any) {
	if w.Helper(); got != want {
		w.Errorf("got %#v, want %#v", got, want)
	}
}

// client is a session with a callback that the test controls.
type client struct {
	*broker.Session
	w      *world
	answer qos.Connected

	mu       sync.Mutex
	received []qos.Update
	pings    int
	// reply, if set, answers each update. An outage fails updates and pings.
	reply  func(context.Context, qos.Update) error
	outage bool
}

const (
	patient = "<callback retries='-1' delay='1000'/>"
	paused  = "<callback dispatcherActive='false'/>"
	silent  = "<noCallback/>"
)

// try logs in with a callback, unless the QoS has its own or is silent.
func (w *world) try(name, options string) (*client, error) {
	if !strings.Contains(options, "<callback") && !strings.Contains(options, silent) {
		options += "<callback/>"
	}
	request, err := w.Reader().Connect("<qos>" + options + "</qos>")
	if err != nil {
		return nil, err
	}
	c := &client{w: w}
	request.Credentials = &qos.Credentials{User: name}
	c.Session, c.answer, err = w.Connect(w.Context(), broker.Login{QoS: request, Tunnel: callback.Link{Sender: (*sender)(c)}})
	return c, err
}

func (w *world) login(name string, options ...string) *client {
	w.Helper()
	c, err := w.try(name, strings.Join(options, ""))
	w.check(err)
	return c
}

// watch returns a client that is subscribed to the queries.
func (w *world) watch(name string, queries ...string) *client {
	c := w.login(name)
	for _, q := range queries {
		c.subscribe(q)
	}
	return c
}

type sender client

var errOutage = errors.New("connection refused")

func (s *sender) Ready(context.Context) error { return nil }
func (s *sender) Close()                      {}

func (s *sender) Ping(context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.pings++; s.outage {
		return errOutage
	}
	return nil
}

func (s *sender) Send(ctx context.Context, updates []qos.Update, _ bool) error {
	s.mu.Lock()
	reply, outage := s.reply, s.outage
	if !outage {
		s.received = append(s.received, updates...)
	}
	s.mu.Unlock()
	if outage {
		return errOutage
	} else if reply != nil {
		return reply(ctx, updates[0])
	}
	return nil
}

func (c *client) setOutage(on bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.outage = on
}

func (c *client) onUpdate(reply func(context.Context, qos.Update) error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.reply = reply
}

func neverAnswer(ctx context.Context, _ qos.Update) error {
	<-ctx.Done()
	return ctx.Err()
}

// updates returns what has come since the last call, once nothing more is on its way.
func (c *client) updates() (updates []qos.Update) {
	synctest.Wait()
	c.mu.Lock()
	defer c.mu.Unlock()
	updates, c.received = c.received, nil
	return updates
}

// contents joins the contents, with a "!" for an erase notice.
func contents(updates []qos.Update) string {
	var all []string
	for _, u := range updates {
		if all = append(all, string(u.Body())); u.QoS.State.ID == qos.StateErased {
			all[len(all)-1] = "!"
		}
	}
	return strings.Join(all, " ")
}

func values(updates []qos.Update, property string) string {
	var all []string
	for _, u := range updates {
		all = append(all, u.QoS.Properties.Value(property))
	}
	return strings.Join(all, " ")
}

func (c *client) expect(want string) []qos.Update {
	c.w.Helper()
	updates := c.updates()
	if got := contents(updates); got != want {
		c.w.Errorf("%s has received %q, want %q", c.Name(), got, want)
	}
	return updates
}

func (c *client) isAlive() bool {
	synctest.Wait()
	return second(c.w.Session(c.answer.Secret)) == nil
}

func inQoS(options []string) string { return "<qos>" + strings.Join(options, "") + "</qos>" }

// send takes an oid or a whole key.
func (c *client) send(key, content string, options ...string) (qos.Answer, error) {
	if !strings.HasPrefix(key, "<") {
		key = qos.Key{OID: key}.XML()
	}
	unit, err := c.w.Reader().Unit(key, []byte(content), inQoS(options))
	if err != nil {
		return qos.Answer{}, err
	}
	return c.Publish(unit)
}

// publish sends one message for each word.
func (c *client) publish(key, words string, options ...string) {
	c.w.Helper()
	for word := range strings.FieldsSeq(words) {
		c.w.check(second(c.send(key, word, options...)))
	}
}

func (c *client) configure(oid, topic string) { c.publish(oid, "-", "<administrative/>", topic) }

// query takes an oid, an XPath or "domain:NAME".
func query(text string) qos.Query {
	if domain, ok := strings.CutPrefix(text, "domain:"); ok {
		return qos.Query{Type: qos.Domain, Text: domain}
	} else if strings.HasPrefix(text, "/") {
		return qos.Query{Type: qos.XPath, Text: text}
	}
	return qos.Query{Text: text}
}

func (c *client) trySubscribe(q string, options ...string) (qos.Answer, error) {
	return c.Subscribe(query(q), must(c.w.Reader().Subscribe(inQoS(options))))
}

func (c *client) subscribe(q string, options ...string) string {
	c.w.Helper()
	answer, err := c.trySubscribe(q, options...)
	c.w.check(err)
	return answer.SubscriptionID
}

func (c *client) unSubscribe(q string) int {
	return len(must(c.UnSubscribe(query(q), qos.UnSubscribe{})))
}

func (c *client) erase(q string, options ...string) int {
	return len(must(c.Erase(query(q), must(c.w.Reader().Erase(inQoS(options))))))
}

const wholeHistory = "<history numEntries='-1' newestFirst='false'/>"

func (c *client) tryGet(q string, options ...string) ([]qos.Update, error) {
	return c.Get(c.w.Context(), query(q), must(c.w.Reader().Get(inQoS(options))))
}

func (c *client) get(q string, options ...string) string {
	return contents(must(c.tryGet(q, options...)))
}

func (c *client) ask(command string) string {
	synctest.Wait()
	return c.get("__cmd:" + command)
}

func (c *client) tell(command string) { c.publish("__cmd:"+command, "-") }

func spec(pairs string) string {
	return "<querySpec type='QueueQuery'><![CDATA[" + pairs + "]]></querySpec>"
}

func to(names ...string) (options string) {
	for _, name := range names {
		name, queued := strings.CutSuffix(name, "+")
		options += "<destination" + map[bool]string{true: " forceQueuing='true'"}[queued] + ">" + name + "</destination>"
	}
	return options
}

func sorted(words string) string { return strings.Join(slices.Sorted(strings.FieldsSeq(words)), " ") }
