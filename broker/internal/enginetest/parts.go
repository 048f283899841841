// Package enginetest sets up the lower parts of a broker, on a real store, for the tests of the packages above them.
package enginetest

import (
	"log/slog"
	"math"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/xbroker/xbroker/broker/internal/clock"
	"github.com/xbroker/xbroker/broker/internal/dead"
	"github.com/xbroker/xbroker/broker/internal/event"
	"github.com/xbroker/xbroker/broker/internal/limit"
	"github.com/xbroker/xbroker/broker/internal/mailbox"
	"github.com/xbroker/xbroker/broker/internal/policy"
	"github.com/xbroker/xbroker/broker/internal/queue"
	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

// Node is the name of the broker.
const Node = "heron"

// Parts are those up to the mailboxes. They run in a synctest bubble.
type Parts struct {
	*testing.T
	Storage   policy.Storage
	Reader    *qos.Reader
	Log       *slog.Logger
	Clock     *clock.Clock
	Store     *persistence.Store
	Work      *work.Runner
	Events    *event.Publisher
	Guard     *limit.Guard
	Topics    *topic.Registry
	Queues    *queue.Factory
	Dead      *dead.Handler
	Mailboxes *mailbox.Office
}

// MaxMailboxes is the limit of the office.
const MaxMailboxes = 3

// plenty is a limit that no test reaches.
const plenty = 1 << 20

// Run gives a test new parts, and stops them afterwards.
func Run(t *testing.T, storage policy.Storage, test func(*Parts)) {
	file := filepath.Join(t.TempDir(), "test.db")
	synctest.Test(t, func(t *testing.T) {
		p := &Parts{T: t, Storage: storage, Reader: qos.NewReader(), Clock: new(clock.Clock)}
		p.Log = slog.New(slog.DiscardHandler)
		p.Store = Must(persistence.Open(file, p.Log))
		p.assemble()
		t.Cleanup(p.stop)
		test(p)
	})
}

func (p *Parts) assemble() {
	p.Work = work.NewRunner(p.Store)
	p.Events = event.NewPublisher(event.Config{Work: p.Work, Log: p.Log})
	keeper := Must(dead.Open(dead.Config{Store: p.Store, Log: p.Log}, 0))
	p.Guard = limit.NewGuard(limit.Config{
		ResultBytes: plenty, Store: p.Store, Work: p.Work, Log: p.Log, SetDeadBytes: keeper.SetMemoryBytes,
	})
	p.Topics = topic.New(topic.Config{
		Node: Node, Reader: p.Reader, Storage: p.Storage, Histories: new(callback.Budget),
		MaxTopics: plenty, MaxSubscriptions: plenty, MaxSteps: plenty,
		Host: host{p}, Work: p.Work, Store: p.Store, Clock: p.Clock, Log: p.Log, Memory: p.Guard.Memory(),
	})
	p.Dead = dead.NewHandler(dead.HandlerConfig{
		Keeper: keeper, Store: p.Store, Work: p.Work, Topics: p.Topics, Events: p.Events, Reader: p.Reader, Log: p.Log,
	})
	p.Queues = &queue.Factory{
		Store: p.Store, Storage: p.Storage, Clock: p.Clock, Work: p.Work, Events: p.Events, Memory: p.Guard, Log: p.Log,
		PageBytes: plenty, Budget: new(callback.Budget),
	}
	p.Mailboxes = mailbox.NewOffice(mailbox.Config{
		Node: Node, MaxMailboxes: MaxMailboxes, Reader: p.Reader,
		Store: p.Store, Work: p.Work, Topics: p.Topics, Queues: p.Queues, Dead: p.Dead,
	})
}

func (p *Parts) stop() {
	p.Work.Stop()
	for _, box := range p.Mailboxes.All() {
		box.Queue.Stop()
	}
	p.Topics.Stop()
	p.Work.Wait()
	p.Check(p.Store.Close())
}

// host implements [topic.Host].
type host struct{ parts *Parts }

func (h host) Emit(e event.Event) { h.parts.Events.Emit(e) }

func (h host) DeadLetter(e callback.Entry, receiver string, cause error) {
	h.parts.Dead.Add(e, receiver, cause)
}

// Send publishes a point-to-point message in the broker's name. The elements are those of its QoS.
func (p *Parts) Send(content, elements string) error {
	unit := Must(p.Reader.Unit("<key oid='post'/>", []byte(content), "<qos>"+elements+"</qos>"))
	publication := topic.Publication{Message: &qos.Message{Unit: unit, Sender: event.OwnName(Node)}}
	return p.Work.Do(func(w *work.Unit) error { return p.Mailboxes.Send(w, publication) })
}

// Take empties a queue, and returns the contents of its messages with blanks between them.
func Take(q *callback.Queue) string {
	synctest.Wait()
	all := callback.Selection{
		MaxEntries: plenty, MaxBytes: math.MaxInt32, Consume: true, Visible: func(*callback.Entry) bool { return true },
	}
	var contents []string
	for _, e := range Must(q.Select(all)) {
		contents = append(contents, string(e.Message.Content))
	}
	return strings.Join(contents, " ")
}
