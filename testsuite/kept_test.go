package testsuite

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kolo/xmlrpc"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/protocol/xmlrpc/rpcwire"
	"github.com/xbroker/xbroker/qos"
)

const (
	batchSize = 100
	// leastBatches gives each of the three topics well over 1,000 messages between two crashes.
	leastBatches = 36
	// jobs is the work queue. It is one receiver, whoever takes its messages.
	jobs = "jobs"
)

// ordinaryDay is a broker with default settings, whose receivers are slow, away or failing.
type ordinaryDay struct {
	*site
	ledger
	random *rand.Rand
	// lastNumber is that of the latest message. None is used twice.
	lastNumber int
}

// shift is one round of the test, from a start of the broker to its crash.
type shift struct {
	*ordinaryDay
	writer *client.Session
	// quitter is the login of the receiver that goes away in this shift.
	quitter string
	// readers are owed the news.
	readers []string
	// paces lets each slow receiver take one message for each signal.
	paces []chan struct{}
	over  chan struct{}
}

func TestEachAcknowledgedMessageIsDeliveredWaitingOrDead(t *testing.T) {
	t.Logf("the seed is %d; -seed sets another", *seed)
	day := &ordinaryDay{site: newLoadSite(t), random: rand.New(rand.NewPCG(*seed, 0))}
	day.fates = make(map[debt]fate)
	crashes := 4
	if *long {
		crashes = 20
	}

	day.start()
	must(day.dial("founder").Publish(day.ctx, jobs, []byte("0"), client.Persistent(), asJob))
	day.leaveSubscribed(day.dial("absent", client.Permanent(1)), "news")
	closePicky := day.startPicky()
	for round := range crashes {
		day.runShift(round, (*shift).crashUnderLoad)
		day.start()
	}
	day.runShift(crashes, (*shift).crashAtRest)
	closePicky()

	day.start()
	day.takeStock()
	accounts := day.balance(t)
	day.equal(len(accounts["healthy"][waiting]), 0)
	for _, blameless := range []string{"healthy", "slow", "absent", "addressee"} {
		if count := len(accounts[blameless][dead]); count > 0 {
			t.Errorf("%d messages for %s are dead", count, blameless)
		}
	}
	for _, number := range slices.Concat(accounts["picky"][dead], accounts[jobs][dead]) {
		if !isRejected(number) {
			t.Fatalf("message %d is dead, though nobody has rejected it", number)
		}
	}
	// Else the load has missed its point.
	for receiver, f := range map[string]fate{
		"slow": waiting, "absent": waiting, "addressee": waiting,
		"picky": dead, "visitor0": dead, quitterOf(crashes): dead,
	} {
		if len(accounts[receiver][f]) == 0 {
			t.Errorf("no message for %s is %s", receiver, f)
		}
	}
}

func isRejected(number int) bool { return number%7 == 0 }

func quitterOf(round int) string { return fmt.Sprint("quitter", round) }

// receiverOf names an account in the ledger.
func receiverOf(login, topic string) string {
	if topic == jobs {
		return jobs
	}
	return login
}

// answerer returns the response to an update, or nil to drop the connection.
type answerer func(topic string, content []byte) []byte

// callback logs a persistent session in, with an XML-RPC server that passes each update to answer.
// After hangUp the server drops every call. It keeps its port, or the broker might reach another test there.
func (day *ordinaryDay) callback(login string, answer answerer, topics ...string) (hangUp func()) {
	var isGone atomic.Bool
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		if err != nil || isGone.Load() {
			panic(http.ErrAbortHandler)
		}
		method, args, err := rpcwire.ParseCall(string(body))
		if err != nil {
			day.Error(err)
		}
		response := acceptance
		if strings.HasSuffix(method, "update") {
			topic := strings.Split(args[1].(string), "'")[1]
			response = answer(topic, args[2].([]byte))
		}
		if response == nil {
			panic(http.ErrAbortHandler)
		}
		_, _ = w.Write(response) // the broker may be dead
	}))
	day.Cleanup(server.Close)

	rpc := must(xmlrpc.NewClient(day.broker.HTTP.String(), nil))
	defer func() { _ = rpc.Close() }()
	var secret, id string
	settings := "<qos><persistent/><callback type='XMLRPC'>" + server.URL + "</callback></qos>"
	day.check(rpc.Call("authenticate.login", []any{login + "/1", "secret", settings, ""}, &secret))
	for _, topic := range topics {
		key := "<key oid='" + topic + "'/>"
		day.check(rpc.Call("xmlBlaster.subscribe", []any{secret, key, "<qos><persistent/></qos>"}, &id))
	}
	return func() { isGone.Store(true) }
}

var (
	acceptance = rpcwire.AppendResponse(nil, "<qos/>")
	rejection  = rpcwire.AppendFault(nil, &rpcwire.Fault{Text: "no, thanks"})
)

// startPicky starts a receiver of news and jobs that rejects some, and outlasts the crashes.
func (day *ordinaryDay) startPicky() (hangUp func()) {
	return day.callback("picky", func(topic string, content []byte) []byte {
		if isRejected(must(strconv.Atoi(string(content)))) {
			return rejection
		}
		day.settle(receiverOf("picky", topic), content, delivered)
		return acceptance
	}, "news", jobs)
}

// startQuitter starts a receiver of news that takes a few, then hangs, and at quit goes away for good.
func (day *ordinaryDay) startQuitter(login string) (quit func()) {
	var remaining atomic.Int64
	remaining.Store(day.random.Int64N(batchSize))
	gone := make(chan struct{})
	hangUp := day.callback(login, func(_ string, content []byte) []byte {
		if remaining.Add(-1) < 0 {
			<-gone
			return nil
		}
		day.settle(login, content, delivered)
		return acceptance
	}, "news")
	quit = sync.OnceFunc(func() {
		hangUp()
		close(gone)
	})
	day.Cleanup(quit)
	return quit
}

// runShift logs the receivers in, publishes in bursts, and lets crash end the broker.
func (day *ordinaryDay) runShift(round int, crash func(*shift)) {
	sh := &shift{ordinaryDay: day, writer: day.dial("writer", noReconnect), over: make(chan struct{})}
	defer close(sh.over)
	visitor := fmt.Sprint("visitor", round)
	quitter := quitterOf(round)
	sh.quitter = quitter
	sh.readers = []string{"healthy", "slow", "absent", "picky", visitor, quitter}

	atOnce := func(m client.Message) { day.settle("healthy", m.Content, delivered) }
	healthy := day.dial("healthy", noReconnect, client.Permanent(1), client.OnResumed(atOnce))
	slowly := sh.slowHandler("slow")
	slow := day.dial("slow", noReconnect, smallBursts, client.Permanent(1), client.OnResumed(slowly))
	if round == 0 {
		must(healthy.Subscribe(day.ctx, client.Topic("news"), atOnce))
		must(slow.Subscribe(day.ctx, client.Topic("news"), slowly))
	}
	// These three sessions are not persistent.
	must(day.dial(visitor, noReconnect, smallBursts).Subscribe(day.ctx, client.Topic("news"), sh.slowHandler(visitor)))
	must(day.dial("worker", noReconnect).Subscribe(day.ctx, client.Topic(jobs), sh.slowHandler(jobs)))
	if round%2 == 1 {
		day.dial("addressee", noReconnect, smallBursts, client.OnMessage(sh.slowHandler("addressee")))
	}
	quit := day.startQuitter(quitter)

	for range leastBatches + day.random.IntN(leastBatches/2) {
		day.check(sh.publishBatch())
	}
	// Its session may end from now on, and is owed nothing more.
	sh.readers = slices.DeleteFunc(sh.readers, func(reader string) bool { return reader == quitter })
	quit()
	crash(sh)
}

// smallBursts makes a slow receiver acknowledge now and then.
var smallBursts = client.Configure(func(c *qos.Connect) { c.Callback.Burst.MaxEntries = 5 })

// slowHandler takes a few messages for each batch that is published.
func (sh *shift) slowHandler(receiver string) func(client.Message) {
	pace := make(chan struct{}, 5)
	sh.paces = append(sh.paces, pace)
	return func(m client.Message) {
		select {
		case <-pace:
			sh.settle(receiver, m.Content, delivered)
		case <-sh.over: // the broker is dead, and hears no acknowledgement
		}
	}
}

// publishBatch publishes news, letters or jobs, in turn. What is acknowledged is owed.
func (sh *shift) publishBatch() error {
	topic := "news"
	receivers := sh.readers
	options := []client.PublishOption{client.Persistent()}
	switch sh.lastNumber / batchSize % 3 {
	case 1:
		topic = "letter"
		receivers = []string{"addressee"}
		options = append(options, toUser("addressee"))
	case 2:
		topic = jobs
		receivers = []string{jobs}
	}
	var numbers []int
	var units []qos.Unit
	for range batchSize {
		sh.lastNumber++
		numbers = append(numbers, sh.lastNumber)
		units = append(units, client.NewUnit(topic, fmt.Append(nil, sh.lastNumber), options...))
	}
	if _, err := sh.writer.PublishAll(sh.ctx, units...); err != nil {
		return err
	}
	for _, receiver := range receivers {
		sh.owe(receiver, numbers)
	}
	for _, pace := range sh.paces {
		for len(pace) < cap(pace) {
			pace <- struct{}{}
		}
	}
	return nil
}

// crashUnderLoad kills the broker amid the bursts, about when the quitter's queue becomes dead messages.
func (sh *shift) crashUnderLoad() {
	broker := sh.broker
	moment := time.Duration(sh.random.IntN(60_000)) * time.Microsecond
	time.AfterFunc(moment, func() { broker.Stop(os.Kill) })
	var err error
	for err == nil {
		err = sh.publishBatch()
	}
	broker.ExitCode()
	if !errors.Is(err, qos.ErrCommunication) {
		sh.Fatal(err)
	}
}

// crashAtRest first lets the healthy reader catch up, and the broker give up on the quitter.
func (sh *shift) crashAtRest() {
	sh.eventually("the healthy reader has caught up", func() bool {
		return must(sh.writer.Command(sh.ctx, "client/healthy/1/?cbQueueNumMsgs")) == "0"
	})
	for _, login := range []string{sh.quitter, "picky"} {
		selector := "receiver = 'client/" + login + "/1'"
		sh.eventually(login+" has dead messages", func() bool {
			page, err := sh.writer.DeadMessages(sh.ctx, selector, 0, 0)
			sh.check(err)
			return page.Total > 0
		})
	}
	sh.broker.Stop(os.Kill)
}

// takeStock drains every queue, and then reads the dead messages.
func (day *ordinaryDay) takeStock() {
	admin := day.dial("admin")
	queues := map[string]string{
		"addressee": "client/addressee/?subjectQueueEntries",
		jobs:        "topic/jobs/?historyQueueEntries",
	}
	for _, session := range must(admin.Sessions(day.ctx, `not ($Principal is "admin")`)) {
		login := session[qos.Principal]
		queues[login] = "client/" + login + "/1/?callbackQueueEntries"
	}
	for login, queue := range queues {
		for _, m := range day.drain(admin, queue) {
			day.settle(receiverOf(login, m.Key.OID), m.Content, waiting)
		}
	}
	day.eachDead(admin, func(row client.DeadMessage, m client.Message) {
		login := strings.Split(row.Receiver, "/")[1]
		day.settle(receiverOf(login, row.Topic), m.Content, dead)
	})
}
