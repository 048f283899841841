package broker_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos"
)

func first(id string) broker.Call  { return broker.Call{ID: id} }
func repeat(id string) broker.Call { return broker.Call{ID: id, IsRepeat: true} }

// comeBack logs a client in at the present leader, with its secret.
func (c *cluster) comeBack(old *client) *client {
	c.Helper()
	back := c.login(old.Name().Login, "<session sessionId='"+old.answer.Secret+"'/>")
	c.equal(back.answer.Reconnected, true)
	return back
}

func (c *client) sendAs(call broker.Call, oid, content string, options ...string) (qos.Answer, error) {
	receipt, err := c.For(call).Submit(c.w.unit(oid, content, options...))
	if err != nil {
		return qos.Answer{}, err
	}
	return receipt.Answer, receipt.Wait()
}

func TestARepeatedPublishTakesEffectOnceWhereverTheLeaderIsLost(t *testing.T) {
	for records := range int64(3) {
		t.Run(fmt.Sprint(records), func(t *testing.T) {
			runCluster(t, func(c *cluster) {
				ann := c.login("ann")
				joe := c.login("joe", paused)
				joe.subscribe("t")
				c.log.cutOffAfter(records)
				answer, err := ann.sendAs(first("1"), "t", "a", persistent)
				c.failOverTo("birch")

				ann = c.comeBack(ann)
				again := must(ann.sendAs(repeat("1"), "t", "a", persistent))
				c.equal(err != nil || again.Received == answer.Received, true)
				must(ann.sendAs(repeat("2"), "t", "b", persistent))
				c.comeBack(joe).expect("a b")
			})
		})
	}
}

func TestARepeatIsToldFromANewCallAtTheSameLeader(t *testing.T) {
	runCluster(t, func(c *cluster) {
		ann := c.login("ann")
		joe := c.watch("joe", "//key")
		chosen := must(ann.sendAs(first("1"), "", "a")).OID
		c.equal(must(ann.sendAs(repeat("1"), "", "a")).OID, chosen)
		must(ann.sendAs(first("1"), "t", "b")) // as a client does that counts anew on each connection
		must(joe.sendAs(repeat("1"), "t", "c", persistent))
		must(joe.sendAs(first("1"), "t", "c", persistent)) // which the repeat has overtaken
		joe.expect("a b c")

		for i := range 20_000 { // more than memory keeps
			must(ann.sendAs(first(fmt.Sprint("filler", i)), "__sys__filler", "", "<expiration lifeTime='0'/>"))
			if i == 0 {
				must(ann.sendAs(first("2"), "t", "d", persistent))
			}
		}
		joe.updates()
		must(ann.sendAs(repeat("2"), "t", "d", persistent))
		joe.expect("")
	})
}

func TestAFirstSendingThatComesLongAfterItsRepeatHasNoEffect(t *testing.T) {
	runCluster(t, func(c *cluster) {
		ann := c.login("ann")
		joe := c.watch("joe", "t")
		must(ann.sendAs(repeat("1"), "t", "a", persistent))
		time.Sleep(time.Minute)
		must(ann.sendAs(first("2"), "t", "b", persistent))
		must(ann.sendAs(first("1"), "t", "a", persistent))
		joe.expect("a b")
	})
}

func TestARepeatedTransientPublishIsMarkedAtTheNextLeader(t *testing.T) {
	runCluster(t, func(c *cluster) {
		ann := c.login("ann")
		joe := c.watch("joe", "t")
		must(ann.sendAs(first("1"), "t", "a"))
		c.equal(values(joe.expect("a"), "__isResent"), "")
		c.failOverTo("birch")
		joe = c.comeBack(joe)
		must(c.comeBack(ann).sendAs(repeat("1"), "t", "a"))
		c.equal(values(joe.expect("a"), "__isResent"), "true")
	})
}

func TestARepeatLearnsOfTheDestinationThatWasRefused(t *testing.T) {
	runCluster(t, func(c *cluster) {
		ann := c.login("ann")
		joe := c.login("joe", paused)
		c.refused(qos.ErrUnknownDestination, errorOf(ann.sendAs(first("1"), "t", "a", persistent, to("joe", "nobody"))))
		c.failOverTo("birch")
		_, err := c.comeBack(ann).sendAs(repeat("1"), "t", "a", persistent, to("joe", "nobody"))
		c.refused(qos.ErrUnknownDestination, err)
		c.comeBack(joe).expect("a")
	})
}

func TestOtherRepeatedCallsGetTheirFirstResults(t *testing.T) {
	consuming := qos.Get{QueueQuery: new("maxEntries=1&consumable=true")}
	for name, call := range map[string]func(broker.Caller) (any, error){
		"subscribe": func(c broker.Caller) (any, error) { return c.Subscribe(query("u"), qos.NewSubscribe()) },
		"for others": func(c broker.Caller) (any, error) {
			return c.SubscribeSessions(`$Principal is "ann"`, query("u"), qos.NewSubscribe())
		},
		"unSubscribe": func(c broker.Caller) (any, error) { return c.UnSubscribe(query("t"), qos.UnSubscribe{}) },
		"erase":       func(c broker.Caller) (any, error) { return c.Erase(query("t"), qos.Erase{}) },
		"release":     func(c broker.Caller) (any, error) { return c.ReleaseLock("l") },
		"consume": func(c broker.Caller) (any, error) {
			updates, err := c.Get(context.Background(), query("__cmd:topic/t/?historyQueueEntries"), consuming)
			return contents(updates), err
		},
	} {
		t.Run(name, func(t *testing.T) {
			runCluster(t, func(c *cluster) {
				ann := c.watch("ann/1", "t")
				ann.publish("t", "a b", persistent)
				ann.lock("l", qos.SessionScope, 0)
				result := fmt.Sprint(must(call(ann.For(first("1")))))
				subscriptions := ann.ask("client/ann/1/?subscriptions")
				c.failOverTo("birch")

				ann = c.comeBack(ann)
				c.equal(fmt.Sprint(must(call(ann.For(repeat("1"))))), result)
				c.equal(ann.ask("client/ann/1/?subscriptions"), subscriptions)
			})
		})
	}
}

func TestARepeatedLoginMakesOneSession(t *testing.T) {
	runCluster(t, func(c *cluster) {
		login := func(user string, call broker.Call) qos.Connected {
			return must(c.tryLogin(user, "", bare, func(login *broker.Login) { login.Call = call })).answer
		}
		made := login("ann", first("random"))
		c.failOverTo("birch")
		c.equal(login("joe", repeat("other")).Name.Login, "joe")
		again := login("ann", repeat("random"))
		c.equal(again.Name, made.Name)
		c.equal(again.Reconnected, false)
		c.equal(must(c.Session(again.Secret)).Name(), made.Name)
		c.equal(login("eve", repeat("random")).Name.Login, "eve")
	})
}

// askAs sends a request, and returns a channel for its response or its error.
func (c *client) askAs(ctx context.Context, call broker.Call) <-chan string {
	outcome := make(chan string, 1)
	go func() {
		response, err := c.For(call).Request(ctx, "time", []byte("when"), time.Hour)
		if err != nil {
			response = []byte(err.Error())
		}
		outcome <- string(response)
	}()
	synctest.Wait()
	return outcome
}

func TestARepeatedRequestIsHandledOnce(t *testing.T) {
	runCluster(t, func(c *cluster) {
		ann := c.login("ann")
		clerk := c.login("clerk")
		must(clerk.Handle("time"))
		whileConnected, disconnect := context.WithCancel(c.Context())
		lost := ann.askAs(whileConnected, first("1"))
		id := values(clerk.expect("when"), qos.RequestIDProperty)
		disconnect()
		<-lost

		outcome := ann.askAs(c.Context(), repeat("1"))
		c.equal(must(clerk.Respond(id, []byte("noon"))), true)
		c.equal(<-outcome, "noon")
		c.equal(<-ann.askAs(c.Context(), repeat("1")), "noon")
		clerk.expect("")

		c.failOverTo("birch")
		ann = c.comeBack(ann)
		clerk = c.comeBack(clerk)
		c.equal(strings.Contains(<-ann.askAs(c.Context(), repeat("1")), "may have been handled"), true)
		clerk.expect("")
	})
}

func TestALongRequestIsNotSentAgainByTheNextLeader(t *testing.T) {
	runCluster(t, func(c *cluster) {
		ann := c.login("ann")
		clerk := c.login("clerk")
		must(clerk.Handle("time"))
		withheld := ann.askAs(c.Context(), first("1"))
		clerk.expect("when")
		advance(5 * time.Minute)
		c.failOverTo("birch")
		<-withheld
		ann = c.comeBack(ann)
		clerk = c.comeBack(clerk)
		outcome := ann.askAs(c.Context(), repeat("1"))
		clerk.expect("")
		c.equal(strings.Contains(<-outcome, "may have been handled"), true)
	})
}

func TestAFirstSendingThatComesAfterItsRepeatAndANewLeaderHasNoEffect(t *testing.T) {
	runCluster(t, func(c *cluster) {
		ann := c.login("ann")
		joe := c.login("joe", paused)
		joe.subscribe("t")
		must(ann.sendAs(repeat("1"), "t", "a", persistent))
		c.failOverTo("birch")
		must(c.comeBack(ann).sendAs(broker.Call{ID: "1", MayBeLate: true}, "t", "a", persistent))
		c.comeBack(joe).expect("a")
	})
}

func TestCallsAreForgottenInTime(t *testing.T) {
	runCluster(t, func(c *cluster) {
		ann := c.login("ann")
		joe := c.watch("joe", "t")
		must(ann.sendAs(first("1"), "t", "a", persistent))
		advance(80 * time.Second)
		must(ann.sendAs(repeat("1"), "t", "a", persistent))
		joe.expect("a")
		advance(40 * time.Second)
		must(ann.sendAs(repeat("1"), "t", "a", persistent))
		joe.expect("a")
	})
}
