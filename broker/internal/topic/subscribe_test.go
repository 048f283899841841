package topic_test

import (
	"fmt"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/xbroker/xbroker/broker/internal/enginetest"
	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/qos"
)

func withID(id string) string { return "<subscribe id='" + id + "'/>" }

func withTrue(property string) string {
	return "<clientProperty name='" + property + "'>true</clientProperty>"
}

func TestSubscribeOptionsChooseTheUpdates(t *testing.T) {
	for name, c := range map[string]struct{ options, want string }{
		"default":      {"", "a3 b4"},
		"no initial":   {noInitial, "b4"},
		"newest first": {"<history numEntries='2'/>", "a3 b2 b4"},
		"oldest first": {"<history numEntries='2' newestFirst='false'/>", "b2 a3 b4"},
		"filtered":     {wholeHistory + matching("a."), "a1 a3"},
		"not local":    {noInitial + "<local>false</local>", ""},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(f *fixture) {
				ida := f.login("ida")
				ida.publish("tide", "a1 b2 a3", persistent)
				ida.subscribe("tide", c.options)
				ida.publish("tide", "b4")
				f.equal(ida.updates.take(), c.want)
			})
		})
	}
}

func TestAnXPathSubscriptionGetsPresentAndLaterTopics(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.publish("<key oid='north'><sea/></key>", "1")
		ida.publish("<key oid='alps'><rock/></key>", "2")
		ida.subscribe("//sea")
		ida.publish("<key oid='baltic'><sea/></key>", "3")
		ida.publish("<key oid='alps'><sea/></key>", "4") // only the key that has created a topic counts
		ida.publish("north", "5")
		f.equal(ida.updates.take(), "1 3 5")
		f.equal(ida.subscribedTopics(), "baltic north")
	})
}

func TestQueriesFindATopicOnlyWhileItIsSearchable(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.subscribe("//key")
		ida.publish("tide", "1", "<topic createDomEntry='false'/>")
		f.equal(ida.get("//key"), "")

		ida.configure("tide", withSettings())
		ida.publish("tide", "2")
		f.equal(ida.get("//key"), "2")
		f.equal(ida.updates.take(), "2")
	})
}

func TestQueriesFindTheTopicsThatAreLeftAfterMostHaveEnded(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		for _, oid := range strings.Fields("a b c d e") {
			ida.publish("<key oid='"+oid+"'><sea/></key>", oid)
		}
		f.equal(ida.get("//sea"), "a b c d e")
		ida.erase("//key[@oid='a' or @oid='b' or @oid='d']")
		ida.publish("<key oid='f'><sea/></key>", "f")
		f.equal(ida.get("//sea"), "c e f")
	})
}

// XPath runs outside the registry's lock, so each side must catch up with what the other has added meanwhile.
func TestTopicsAndSubscriptionsThatAppearAtOnceFindEachOther(t *testing.T) {
	const count = 150
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.queue.SetActive(false)
		var both sync.WaitGroup
		both.Go(func() {
			for i := range count {
				m := ida.message(fmt.Sprintf("<key oid='%d'><sea/></key>", i), "", volatile)
				if err := f.topics.Publish(new(work.Unit), &topic.Publication{Message: m}); err != nil {
					f.Error(err)
				}
			}
		})
		for range count {
			ida.subscribe("//sea")
		}
		both.Wait()
		for i := range count {
			f.equal(len(f.topics.Topic(strconv.Itoa(i)).Info().Subscribers), count)
		}
	})
}

func TestWithoutDuplicateUpdatesOnlyTheOldestSubscriptionDelivers(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		oldest := ida.subscribe("//key", matching("a."))
		ida.subscribe("/xmlBlaster/key")
		ida.publish("tide", "a1 b2")
		f.equal(ida.updates.take(), "a1 a1 b2")

		ida.refuseDuplicates()
		ida.publish("tide", "a3 b4")
		f.equal(ida.updates.take(), "a3")

		ida.unSubscribe(oldest)
		ida.publish("tide", "a5 b6")
		f.equal(ida.updates.take(), "a5 b6")
	})
}

func TestWithoutDuplicateUpdatesEachSubscribeNeedsItsUnSubscribe(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.refuseDuplicates()
		id := ida.subscribe("tide")
		f.equal(enginetest.Must(ida.trySubscribe("tide")), topic.Subscribed{ID: id})

		f.equal(ida.unSubscribe("tide"), []string{id})
		f.equal(f.topics.EndedIDs(ida.subscriber, []string{id}), []string{})
		ida.publish("tide", "1")
		f.equal(ida.unSubscribe("tide"), []string{id})
		f.equal(f.topics.EndedIDs(ida.subscriber, []string{id}), []string{id})
		ida.publish("tide", "2")
		f.equal(ida.updates.take(), "1")
	})
}

func TestWithoutDuplicateUpdatesAnUnSubscribeUndoesOneSubscribe(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.refuseDuplicates()
		ida.publish("tide", "1")
		ida.subscribe("//key")
		second := ida.subscribe("//key")
		ida.subscribe("/xmlBlaster/key")

		ida.unSubscribe("//key")
		f.equal(ida.subscriptions(), 2)
		ida.unSubscribe("tide") // which takes the topic from the newest subscription
		listed := f.topics.List(ida.subscriber)
		f.equal(listed[0].ID, second)
		f.equal(len(listed[0].Topics), 1)
		f.equal(len(listed[1].Topics), 0)
	})
}

func TestWithoutMultiSubscribeASubscriptionIsReusedWithTheNewFilters(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.publish("tide", "b1")
		id := ida.subscribe("tide", noMultiple, matching("a."))
		again := enginetest.Must(ida.trySubscribe("tide", noMultiple, matching("b.")))
		f.equal(again, topic.Subscribed{ID: id, Existed: true})
		ida.publish("tide", "a2 b3")
		f.equal(ida.updates.take(), "b1 b3")

		ida.unSubscribe(id)
		f.equal(ida.subscriptions(), 0)
	})
}

func TestAReusedXPathSubscriptionGetsNoInitialUpdate(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.publish("tide", "1")
		ida.subscribe("//key", noMultiple)
		ida.subscribe("//key", noMultiple)
		f.equal(ida.updates.take(), "1")
	})
}

func TestReuseCanDependOnTheQoS(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		checked := noMultiple + withTrue("__multiSubCheckQos")
		ida.subscribe("tide", checked, matching("a"))
		f.equal(enginetest.Must(ida.trySubscribe("tide", checked, matching("a"))).Existed, true)
		f.equal(enginetest.Must(ida.trySubscribe("tide", checked, matching("b"))).Existed, false)
	})
}

func TestTheSameIDAndQueryReplaceASubscription(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		id := withID("__subId:ida-tides")
		ida.publish("tide", "a1")
		ida.subscribe("tide", id, matching("b."))
		ida.subscribe("tide", id)
		f.equal(ida.updates.take(), "a1")

		ida.subscribe("tide", id, withTrue(qos.ResumeProperty))
		ida.publish("tide", "b2")
		f.equal(ida.updates.take(), "b2")
		f.equal(ida.subscriptions(), 1)
	})
}

func TestAChosenIDMustBeTheSessionsOwn(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		for _, id := range []string{"ida-tides", "client/ida/1", "client/ida/session/1-tides"} {
			f.equal(ida.subscribe("tide", withID("__subId:"+id)), "__subId:"+id)
		}
		for _, id := range []string{"ida-tides", "__subId:eve-tides", "__subId:ida-", "__subId:client/ida/12"} {
			f.refused(qos.ErrSubscriptionID, errorOf(ida.trySubscribe("tide", withID(id))))
		}
	})
}

func TestTheLimitOfSubscriptionsSparesThoseThatAddNone(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		id := withID("__subId:ida-tides")
		ida.subscribe("tide", id)
		f.refused(qos.ErrOverflow, errorOf(ida.trySubscribe("tide")))
		f.refused(qos.ErrOverflow, errorOf(ida.trySubscribe("wind", id)))
		ida.subscribe("tide", id)
		ida.subscribe("tide", noMultiple)
		f.equal(f.state("wind"), "gone")
	}, func(c *topic.Config) { c.MaxSubscriptions = 1 })
}

func TestARefusedSubscribeIsNotAcceptedAndLeavesNothing(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.setRights("!subscribe(law)")
		for query, code := range map[string]qos.Code{"law": qos.ErrNotAuthorized, "//[": qos.ErrInvalidQuery} {
			request := topic.Request{Query: queryOf(query), Options: qos.NewSubscribe()}
			request.Accepted = func() { f.Errorf("%s is accepted", query) }
			f.refused(code, errorOf(f.topics.Subscribe(new(work.Unit), ida.subscriber, request)))
		}
		f.refused(qos.ErrUserConfiguration, errorOf(ida.trySubscribe("tide", matching("("))))
		topics, subscriptions := f.topics.Counts()
		f.equal(topics+subscriptions, int64(0))
	})
}

func TestAnXPathSubscriptionLeavesOutOneTopicUntilThatEnds(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.publish("tide", "1")
		ida.publish("wind", "2")
		id := ida.subscribe("//key")
		ended := ida.unSubscribe("tide")
		f.equal(len(ended), 1)
		f.equal(strings.HasPrefix(ended[0], id+":"), true)
		f.topics.Rebind(ida.subscriber)
		f.equal(ida.subscribedTopics(), "wind")

		ida.erase("tide")
		ida.publish("tide", "3")
		f.equal(ida.subscribedTopics(), "tide wind")
	})
}

func TestATopicStaysLeftOutWhenItIsHiddenAndShownAgain(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.publish("tide", "1")
		ida.subscribe("//key")
		ida.unSubscribe("tide")
		ida.configure("tide", "<topic createDomEntry='false'/>")
		ida.configure("tide", withSettings())
		ida.publish("tide", "2")
		f.equal(ida.updates.take(), "1")
	})
}

func TestUnSubscribingAQueryEndsAllSubscriptionsOnItsTopics(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.publish("<key oid='north'><sea/></key>", "1")
		xpath := ida.subscribe("//sea")
		exact := ida.subscribe("north")
		ida.subscribe("alps")

		ended := ida.unSubscribe("//sea")
		f.equal(strings.HasPrefix(ended[0], xpath+":"), true)
		f.equal(ended[1:], []string{xpath, exact})
		f.equal(ida.subscribedTopics(), "alps")
	})
}

func TestUnSubscribeNeedsTheRightEvenByID(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		id := ida.subscribe("law")
		ida.setRights("!unSubscribe(law)")
		f.refused(qos.ErrNotAuthorized, errorOf(ida.tryUnSubscribe("law")))
		f.refused(qos.ErrNotAuthorized, errorOf(ida.tryUnSubscribe(id)))
		f.equal(len(f.login("eve").unSubscribe(id)), 0)
		f.equal(ida.subscriptions(), 1)
	})
}

func TestSubscriptionsFollowTheRights(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.subscribe("law")
		ida.subscribe("//key")
		ida.setRights(`!subscribe(law;secret)`)
		ida.publish("law", "1")
		ida.publish("secret", "2")
		ida.publish("tide", "3")
		f.equal(ida.updates.take(), "3")

		f.topics.EndForbidden(new(work.Unit), ida.subscriber)
		f.equal(ida.subscriptions(), 1)

		ida.setRights("")
		f.topics.Rebind(ida.subscriber)
		f.equal(ida.subscribedTopics(), "law secret tide")
	})
}

func TestASessionThatHasLeftCannotSubscribe(t *testing.T) {
	run(t, func(f *fixture) {
		ida := f.login("ida")
		ida.subscribe("tide")
		ida.subscribe("//key")
		f.topics.Leave(new(work.Unit), ida.subscriber)
		f.refused(qos.ErrAccessDenied, errorOf(ida.trySubscribe("tide")))
		ida.publish("tide", "1")
		f.equal(ida.updates.take(), "")
		f.equal(f.topics.HasSubscribers("tide"), false)
	})
}
