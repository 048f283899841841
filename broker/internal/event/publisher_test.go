package event_test

import (
	"log/slog"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/xbroker/xbroker/broker/internal/enginetest"
	"github.com/xbroker/xbroker/broker/internal/event"
	"github.com/xbroker/xbroker/broker/internal/policy"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/qos"
)

// fixture is a publisher that is not open yet. It implements [event.Topics].
type fixture struct {
	*enginetest.Parts
	publisher *event.Publisher
	// tapped is the logger whose records become events.
	tapped *slog.Logger

	mu        sync.Mutex
	published []string
}

func run(t *testing.T, rules event.Rules, test func(*fixture)) {
	enginetest.Run(t, policy.Local, func(p *enginetest.Parts) {
		tapped, logged := rules.Logger(p.Log)
		f := &fixture{Parts: p, tapped: tapped}
		config := event.Config{Rules: rules, Work: p.Work, Topics: f, Logged: logged, Log: p.Log}
		f.publisher = event.NewPublisher(config)
		test(f)
	})
}

// IsHeard gives subscribers to just one topic.
func (f *fixture) IsHeard(oid string) bool { return oid == "heard" }

func (f *fixture) PublishOwn(_ *work.Unit, unit qos.Unit, about *qos.Key) error {
	text := unit.Key.OID + ":" + string(unit.Content)
	if about != nil {
		text += " about " + about.OID
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.published = append(f.published, text)
	return nil
}

func (f *fixture) emit(e event.Event) { f.Work.Run(func(*work.Unit) { f.publisher.Emit(e) }) }

// take returns what has been published since the last call.
func (f *fixture) take() string {
	synctest.Wait()
	f.mu.Lock()
	defer f.mu.Unlock()
	text := strings.Join(f.published, ", ")
	f.published = nil
	return text
}

func to(oid, content string) string {
	return "publish.key=<key oid='" + oid + "'/>,publish.content=" + content
}

func TestEachMatchingRulePublishesWhenTheOperationEnds(t *testing.T) {
	rules := event.Rules{
		rule(anyLogin, to("door", "$_{loginName}")),
		rule("topic/*/event/dead", to("grave", "")),
		rule(anyLogin, to("nodes", "$_{nodeId}")),
	}
	run(t, rules, func(f *fixture) {
		f.emit(login)
		f.Equal(f.take(), "")

		f.publisher.Open(heron)
		f.Work.Run(func(*work.Unit) {
			f.publisher.Emit(login)
			f.Equal(f.take(), "")
		})
		f.Equal(f.take(), "door:ida, nodes:heron")

		f.emit(event.Event{Kind: event.Connect, Client: ida, Home: "birch"})
		f.Equal(f.take(), "door:ida, nodes:birch")
	})
}

func TestAVolatileEventIsMadeOnlyIfSomebodyWouldGetIt(t *testing.T) {
	const volatile = ",publish.qos=<qos><expiration lifeTime='0'/></qos>"
	const addressed = ",publish.qos=<qos><destination>bob</destination></qos>"
	rules := event.Rules{
		rule(anyLogin, to("heard", "1")+volatile),
		rule(anyLogin, to("unheard", "2")+volatile),
		rule(anyLogin, to("unheard", "3")+addressed),
	}
	run(t, rules, func(f *fixture) {
		f.publisher.Open(heron)
		f.emit(login)
		f.Equal(f.take(), "heard:1, unheard:3")
	})
}

func TestTheLifeOfATopicOfEventsIsNoEvent(t *testing.T) {
	run(t, event.Rules{rule("topic/*/event/alive,topic/*/event/subscribe", to("news", "x"))}, func(f *fixture) {
		f.publisher.Open(heron)
		news := &qos.Key{OID: "news"}
		f.emit(event.Event{Kind: event.TopicAlive, Topic: news})
		f.emit(event.Event{Kind: event.TopicAlive, Topic: tide})
		f.emit(event.Event{Kind: event.Subscribe, Topic: news})
		f.Equal(f.take(), "news:x about sea/tide, news:x about news")
	})
}

func TestStartAnnouncesItselfAndThenEachHeartbeat(t *testing.T) {
	rules := event.Rules{
		rule("service/RunlevelManager/event/startupRunlevel9", to("start", "")),
		rule("heartbeat.2000", to("beat", "fast")),
		rule("heartbeat.5000", to("beat", "slow")),
	}
	run(t, rules, func(f *fixture) {
		f.publisher.Open(heron)
		f.publisher.Start()
		enginetest.Advance(5 * time.Second)
		f.Equal(f.take(), "start:, beat:fast, beat:fast, beat:slow")
	})
}

func TestWarningsAndErrorsOfTheLogBecomeEvents(t *testing.T) {
	rules := event.Rules{
		rule("logging/warn/*", to("warning", "$_{summary}")),
		rule("logging/error/*", to("error", "$_{summary}")),
	}
	run(t, rules, func(f *fixture) {
		f.publisher.Open(heron)
		f.publisher.Start()
		f.tapped.Info("calm")
		f.tapped.With("node", "heron").Warn("wind", "force", 8)
		f.tapped.Error("flood")
		f.Equal(f.take(), "warning:wind node=heron force=8, error:flood")
	})
}

func TestLoggingNeverWaitsForThePublisher(t *testing.T) {
	tapped, logged := event.Rules{rule("logging/warn/*", "")}.Logger(slog.New(slog.DiscardHandler))
	for range cap(logged) + 1 {
		tapped.Warn("wind")
	}
	equal(t, len(logged), cap(logged))
}
