package broker_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos"
)

// numbers returns the words from 0 up to count.
func numbers(count int) string {
	words := make([]string, count)
	for n := range words {
		words[n] = fmt.Sprint(n)
	}
	return strings.Join(words, " ")
}

// burst is publish with one wait for the disk.
func (c *client) burst(oid, words string, options ...string) {
	var last broker.Receipt
	for word := range strings.FieldsSeq(words) {
		last = must(c.Submit(c.w.unit(oid, word, options...)))
	}
	c.w.check(last.Wait())
}

func (w *world) refusedFor(property string, err error) {
	w.Helper()
	w.refused(qos.ErrOverflow, err)
	if err != nil && !strings.Contains(err.Error(), property) {
		w.Errorf("%q does not name %s", err, property)
	}
}

const inBursts = "<callback><burstMode maxEntries='-1'/></callback>"

func TestWithoutAStatedLimitACountBoundsNothing(t *testing.T) {
	for _, durability := range []string{"", persistent} {
		run(t, func(w *world) {
			many := numbers(3000)
			joe := w.login("joe")
			w.login("ann/1", paused).subscribe("t")
			joe.burst("t", many, durability)
			joe.burst("letter", many, durability, to("kim+"))
			joe.burst("letter", many, durability, to("lea/1+"))
			for _, name := range []string{"ann/1", "kim", "lea/1"} {
				w.login(name, inBursts).expect(many)
			}
			w.equal(w.Figures().DeadMessages, int64(0))
		})
	}
}

func TestPersistentAndTransientMessagesHaveALimitEach(t *testing.T) {
	run(t, func(w *world) {
		root := w.watch("root", qos.DeadMessageOID)
		w.login("ann/1", paused).subscribe("t")
		large := strings.Repeat("x", 4<<20) + " "
		root.publish("t", strings.Repeat(large, 5), persistent)
		w.equal(strings.Contains(values(root.updates(), "__deadMessageReason"), "limits.queueDiskBytes"), true)
		root.publish("t", strings.Repeat(large, 3))
		w.equal(strings.Contains(values(root.updates(), "__deadMessageReason"), "maxBytes"), true)
		w.equal(root.ask("client/ann/1/?cbQueueNumMsgs"), "6")
		w.equal(w.Figures().DeadMessages, int64(2))
	}, func(c *broker.Config) { c.Limits.QueueDiskBytes = 17 << 20 })
}

func TestAThresholdOfAQueueWithoutACountIsAShareOfItsBytes(t *testing.T) {
	run(t, func(w *world) {
		root := w.watch("root", qos.EventOID)
		w.login("ann/1", paused).subscribe("t")
		root.publish("t", strings.Repeat(strings.Repeat("x", 1<<20)+" ", 7))
		root.expect("The queue of client/ann/1 holds 5 messages, in 50% of its bytes")
	}, withEvents("client/ann/session/*/queue/callback/event/threshold.50%", "publish.content=$_{summary}"))
}

const refusing = "<queue maxEntries='2' onOverflow='refuse'/>"

func TestAQueueThatRefusesKeepsTheMessageFromEverybody(t *testing.T) {
	run(t, func(w *world) {
		other := w.watch("other", "t")
		const onlyShort = "<filter type='ContentLenFilter'>1</filter>"
		w.login("roomy/1", paused, "<queue maxEntries='3' onOverflow='refuse'/>").subscribe("t", onlyShort)
		w.login("ann/1", paused, refusing).subscribe("t", onlyShort)
		other.publish("t", "a b", persistent)
		for range 3 {
			w.refused(qos.ErrOverflowEntries, errorOf(other.send("t", "c", persistent)))
			w.refused(qos.ErrOverflowEntries, errorOf(other.send("letter", "c", to("other", "roomy/1", "ann/1"))))
		}
		other.publish("t", "unwanted")
		other.expect("a b unwanted")
		w.equal(other.get("t", wholeHistory), "a b unwanted")

		ann := w.login("ann/1", refusing)
		ann.expect("a b")
		other.publish("t", "d") // the refusals have left the room of the other queue free
		ann.expect("d")
		w.equal(w.Figures().DeadMessages, int64(0))
	})
}

func TestRefusingPublishersNeedsAPermission(t *testing.T) {
	policy := func(grants ...string) auth.Policy {
		return auth.Policy{
			Roles:       map[string][]string{"root": {"admin"}, "ann": {"strict"}},
			Permissions: map[string]auth.Role{"strict": must(auth.ParseRole(grants))},
		}
	}
	run(t, func(w *world) {
		w.refused(qos.ErrNotAuthorized, errorOf(w.tryLogin("joe", refusing)))
		w.login("ann/1", persistent, paused, refusing).subscribe("t", persistent)
		w.restart(0)
		root := w.login("root")
		root.publish("t", "a b")
		w.refused(qos.ErrOverflowEntries, errorOf(root.send("t", "c")))

		w.check(w.Reload(policy("view_session")))
		root.publish("t", "d")
		w.equal(root.dead(""), "d")
	}, withUsers(t, "ann", "joe"), func(c *broker.Config) { c.Auth.Policy = policy("refuse_publishers") })
}

func TestMailForFullSessionsWaitsInTheSubjectQueue(t *testing.T) {
	const small = "<queue relating='subject' maxEntries='2'/><queue maxEntries='2'/>"
	run(t, func(w *world) {
		joe := w.login("joe")
		w.login("ann/1", persistent, paused, small)
		w.login("ann/2", persistent, paused, small)
		joe.publish("t", "a b c d", persistent, to("ann"))
		w.refused(qos.ErrOverflowEntries, errorOf(joe.send("t", "e", persistent, to("ann"))))
		w.crash()
		w.login("ann/1", small).expect("a b c d")
		w.login("ann/2", small).expect("a b c d")
		w.equal(w.Figures().DeadMessages, int64(0))
	})
}

func TestRacingPublishersFillASubjectQueueExactly(t *testing.T) {
	run(t, func(w *world) {
		accepted := make(chan bool, 80)
		for n := range 8 {
			publisher := w.login(fmt.Sprint("joe", n))
			go func() {
				for range 10 {
					accepted <- errorOf(publisher.send(fmt.Sprint("t", n), "m", to("ann+"))) == nil
				}
			}()
		}
		count := 0
		for range cap(accepted) {
			if <-accepted {
				count++
			}
		}
		w.equal(count, 20)
		w.equal(len(w.login("ann").updates()), 20)
	}, func(c *broker.Config) { c.Reader.DefaultConnect.SubjectQueue.MaxEntries = 20 })
}

func TestAnAbsentSessionsQueueTakesPtPMessagesAndIsListed(t *testing.T) {
	run(t, func(w *world) {
		root := w.login("root")
		root.publish("t", "a", persistent, to("ann/5+"))
		root.publish("t", "b", persistent, to("ann/5"))
		w.equal(root.ask("client/ann/5/?cbQueueNumMsgs"), "2")
		w.equal(root.ask("client/ann/?sessionList"), "5")
		w.equal(root.get("__cmd:client/ann/5/?cbQueueEntries", spec("maxEntries=-1")), "a b")
		w.equal(strings.Contains(root.ask("?dump"), "client/ann/5' connectionState='ABSENT' queued='2'"), true)
		rows, total, err := root.SessionPage(`$Principal is "ann"`, 0, 10)
		w.check(err)
		w.equal(fmt.Sprint(total, " ", rows[0].Callback, " ", rows[0].Queued), "1 ABSENT 2")

		root.ask("client/ann/5/?killSession")
		w.equal(root.dead(""), "a b")
		w.refused(qos.ErrUnknownDestination, errorOf(root.send("t", "c", to("ann/5"))))
	})
}

func TestALogoutOfAClientWithoutPtPLeavesTheMailbox(t *testing.T) {
	run(t, func(w *world) {
		w.login("joe").publish("t", "a", to("ann+"))
		w.check(w.login("ann", "<ptp>false</ptp>").Disconnect(qos.Disconnect{}))
		w.login("ann").expect("a")
	})
}

const openWorkQueue = "<topic><msgDistributor typeVersion='ConsumableQueue,1.0'/></topic>"

func TestAWorkQueueKeepsItsJobsAndRefusesWhenFull(t *testing.T) {
	run(t, func(w *world) {
		joe := w.login("joe")
		joe.burst("jobs", numbers(600), openWorkQueue, persistent)
		w.refusedFor("limits.queueDiskBytes", errorOf(joe.send("jobs", strings.Repeat("x", 30_000), persistent)))
		w.crash()
		w.login("joe").publish("jobs", "600", persistent)
		w.watch("taker", "jobs").expect(numbers(601))
	}, func(c *broker.Config) { c.Limits.QueueDiskBytes = 100_000 })
}

func TestAStatedHistoryBoundsAWorkQueueAcrossARestart(t *testing.T) {
	const tenJobs = "<topic><msgDistributor typeVersion='ConsumableQueue,1.0'/><queue maxEntries='10'/></topic>"
	run(t, func(w *world) {
		w.login("root").publish("jobs", numbers(11), tenJobs, persistent)
		w.restart(0)
		root := w.login("root")
		root.publish("jobs", "11", persistent)
		w.equal(root.dead(""), "0 1")
	})
}

func TestJobsThatNewSettingsLeaveNoRoomForAreDeadMessages(t *testing.T) {
	run(t, func(w *world) {
		root := w.login("root")
		root.publish("jobs", numbers(12), openWorkQueue, persistent)
		root.configure("jobs", "<topic destroyDelay='-1'/>")
		w.equal(root.dead(""), "0 1")
	})
}

func TestSmallMessagesCountAgainstTheLimitsOfAllHistoriesAndQueues(t *testing.T) {
	run(t, func(w *world) {
		joe := w.login("joe")
		small := strings.Repeat("x", 996)
		for n := range 10 {
			joe.publish(fmt.Sprint("t00", n), small)
		}
		w.refusedFor("limits.historyBytes", errorOf(joe.send("t010", small)))
		var err error
		for n := 0; err == nil && n < 20; n++ {
			_, err = joe.send("t000", small, to(fmt.Sprint("user", n, "+")))
		}
		w.refusedFor("limits.queuedBytes", err)
	}, func(c *broker.Config) {
		c.Limits.HistoryBytes = 10_000
		c.Limits.QueuedBytes = 10_000
	})
}

func TestWhatIsOnlyOnDiskIsFilteredComparedAndConsumed(t *testing.T) {
	run(t, func(w *world) {
		const short = "<filter type='ContentLenFilter'>1</filter>"
		w.login("joe").publish("t", "a long b", persistent)
		w.login("joe").publish("jobs", "long c", persistent, openWorkQueue)
		w.restart(0)
		ann := w.login("ann")
		ann.subscribe("t", wholeHistory, short)
		ann.subscribe("jobs", short)
		ann.expect("a b c")
		ann.publish("t", "b d", persistent, "<forceUpdate>false</forceUpdate>")
		ann.expect("d")
		w.restart(0)
		w.equal(w.login("ann").get("__cmd:topic/t/?historyQueueEntries", spec("maxEntries=3&consumable=true")), "d b b")
	})
}

func TestANearlyFullDiskRefusesPersistentWorkOnly(t *testing.T) {
	run(t, func(w *world) {
		w.login("ann/1", paused).subscribe("t", persistent, "<subscribe id='__subId:ann-first'/>")
		w.login("joe").publish("t", "kept", persistent)
		w.config.Limits.DiskFree = 1 << 60
		w.restart(0)
		advance(time.Second)

		joe := w.login("joe")
		w.refusedFor("limits.diskFree", errorOf(joe.send("t", "refused", persistent)))
		w.refusedFor("limits.diskFree", errorOf(joe.trySubscribe("t", persistent)))
		w.refusedFor("limits.diskFree", errorOf(w.tryLogin("kim/1", persistent)))
		w.equal(w.Figures().DiskFull, true)
		w.equal(joe.get(qos.EventOID), "The disk is now full")

		joe.publish("t", "transient")
		ann := w.login("ann/1", persistent)
		ann.subscribe("t", persistent, "<subscribe id='__subId:ann-first'/><initialUpdate>false</initialUpdate>")
		ann.expect("kept transient")
		w.equal(joe.erase("t"), 1)
	})
}

func TestRoomThatAnAdministratorMakesIsFilledFromTheMailbox(t *testing.T) {
	run(t, func(w *world) {
		w.login("ann/1", paused, "<queue maxEntries='2'/>")
		root := w.login("root")
		root.publish("t", "a b c d e f", persistent, to("ann"))
		root.tell("client/ann/1/?clearCallbackQueue")
		w.equal(root.get("__cmd:client/ann/1/?cbQueueEntries", spec("maxEntries=-1&consumable=true")), "c d")
		w.equal(root.ask("client/ann/1/?cbQueueNumMsgs"), "2")
	})
}

func TestThoseWhoWouldMakeRoomGetInOnAFullDisk(t *testing.T) {
	run(t, func(w *world) {
		w.login("joe").publish("t", "a b", persistent, to("ann/1+"))
		w.login("joe").publish("jobs", "x", persistent, workQueue)
		w.config.Limits.DiskFree = 1 << 60
		w.restart(0)
		w.login("ann/1", persistent).expect("a b")
		worker := w.login("worker/1")
		worker.subscribe("jobs", persistent)
		worker.expect("x")
	})
}

func TestAnIdleWorkQueueStaysOneUnlessItStatesADestroyDelay(t *testing.T) {
	run(t, func(w *world) {
		root := w.login("root")
		root.configure("jobs", "<topic><msgDistributor typeVersion='ConsumableQueue,1.0'/></topic>")
		root.configure("brief", "<topic destroyDelay='500'><msgDistributor typeVersion='ConsumableQueue,1.0'/></topic>")
		advance(time.Hour)
		w.equal(strings.Contains(root.ask("?topicList"), "brief"), false)
		w.restart(0)
		advance(time.Hour)

		const jobs = "a b c d e f g h i j k l"
		w.login("joe").publish("jobs", jobs, persistent)
		w.watch("worker", "jobs").expect(jobs)
	})
}
