package topic_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/xbroker/xbroker/broker/internal/enginetest"
	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

const workQueue = "<msgDistributor typeVersion='ConsumableQueue,1.0'/>"

// boss returns a client that has made the work queue jobs.
func (f *fixture) boss(settings ...string) *client {
	c := f.login("boss")
	c.configure("jobs", withSettings(append(settings, workQueue)...))
	return c
}

// worker returns a subscriber of that work queue, which keeps each job until the test answers.
func (f *fixture) worker(user string, options ...string) *client {
	c := f.login(user)
	synctest.Wait()
	c.answers = make(chan error)
	c.subscribe("jobs", options...)
	return c
}

func (c *client) answer(err error) {
	c.answers <- err
	synctest.Wait()
}

func TestEachJobGoesToTheOldestFreeWorker(t *testing.T) {
	run(t, func(f *fixture) {
		boss := f.boss()
		ida := f.worker("ida")
		bob := f.worker("bob")
		boss.publish("jobs", "1 2 3")
		f.equal(ida.updates.take(), "1")
		f.equal(bob.updates.take(), "2")

		bob.answer(nil)
		f.equal(bob.updates.take(), "3")
		f.equal(boss.history("jobs"), "1 3")

		bob.answer(nil)
		ida.answer(nil)
		boss.publish("jobs", "4")
		f.equal(ida.updates.take(), "4")
		f.equal(bob.updates.take(), "")
	})
}

func TestTheJobOfAFailedWorkerGoesToOneThatHasPassedItOver(t *testing.T) {
	run(t, func(f *fixture) {
		boss := f.boss()
		ida := f.worker("ida")
		bob := f.worker("bob")
		boss.publish("jobs", "1 2", persistent)
		bob.answer(nil)
		ida.answer(qos.ErrCommunication.Errorf("gone"))
		f.equal(bob.updates.take(), "2 1*")
		f.equal(f.dead.take(), "")
	})
}

func TestARejectedJobDiesAndIsNotHandedOutAgain(t *testing.T) {
	run(t, func(f *fixture) {
		boss := f.boss()
		ida := f.worker("ida")
		bob := f.worker("bob")
		boss.publish("jobs", "1")
		ida.answer(qos.ErrUpdate.Errorf("no"))
		f.equal(f.dead.take(), "1@client/ida/1")
		f.equal(bob.updates.take(), "")
		f.equal(boss.history("jobs"), "")
	})
}

func TestAWorkerPassesOverJobsThatItDoesNotWant(t *testing.T) {
	run(t, func(f *fixture) {
		f.boss().publish("jobs", "b1")
		ida := f.worker("ida", matching("a."), "<local>false</local>")
		ida.publish("jobs", "a2")
		f.login("eve").publish("jobs", "a3")
		f.equal(ida.updates.take(), "a3")
		ida.answer(nil)

		ida.subscribe("jobs", noMultiple, matching("b."))
		f.equal(ida.updates.take(), "b1")
	})
}

func TestJobsWaitForAWorkerThatIsReachable(t *testing.T) {
	run(t, func(f *fixture) {
		boss := f.boss()
		ida := f.worker("ida")
		ida.queue.Attach(callback.Link{}, qos.Callback{})
		boss.publish("jobs", "1")
		f.equal(ida.queue.Status().Length, int64(0))

		ida.attach()
		f.topics.OfferJobs(ida.subscriber)
		f.equal(ida.updates.take(), "1")
	})
}

func TestAWorkerWhoseQueueWasFullGetsItsJobLater(t *testing.T) {
	run(t, func(f *fixture) {
		boss := f.boss()
		ida := f.worker("ida")
		ida.queue.SetLimits(qos.Queue{MaxEntries: 1})
		ida.subscribe("tide")
		boss.publish("tide", "high")
		boss.publish("jobs", "1")
		f.equal(ida.subscriber.HasMissedJob(), true)

		ida.answer(nil)
		f.equal(ida.updates.take(), "high 1")
		f.equal(ida.subscriber.HasMissedJob(), false)
		f.equal(f.dead.take(), "")
	})
}

func TestAStatedHistoryPushesOutTheOldestJobThatNobodyHas(t *testing.T) {
	run(t, func(f *fixture) {
		boss := f.boss(keeping("2"))
		f.worker("ida")
		boss.publish("jobs", "1 2 3 4")
		f.equal(boss.history("jobs"), "1 3 4")
		f.equal(f.dead.take(), "2@topic/jobs")
	})
}

func TestAWorkQueueWithoutAStatedHistoryRefusesWhenFull(t *testing.T) {
	run(t, func(f *fixture) {
		boss := f.boss()
		boss.publish("jobs", "1 2 3 4 5 6 7 8 9 10 11 12")
		f.refused(qos.ErrOverflow, boss.tryPublish("jobs", "13"))
		f.equal(f.topics.Topic("jobs").Info().History, 12)
		f.equal(f.dead.take(), "")
	}, func(c *topic.Config) { c.WorkLimits.MaxEntries = 12 })
}

func TestTakeLeavesAJobThatAWorkerHas(t *testing.T) {
	run(t, func(f *fixture) {
		boss := f.boss()
		f.worker("ida")
		boss.publish("jobs", "1 2")
		f.equal(boss.take("jobs", 5, roomy, false), "2 1")
		f.equal(boss.take("jobs", 5, roomy, true), "2")
	})
}

func TestAnIdleWorkQueueLastsUnlessItChoosesADestroyDelay(t *testing.T) {
	run(t, func(f *fixture) {
		f.boss().configure("brief", "<topic destroyDelay='5000'>"+workQueue+"</topic>")
		enginetest.Advance(time.Hour)
		f.equal(f.topics.IsWorkQueue("brief"), false)
		f.restart(0, topic.Transient{})
		f.equal(f.topics.IsWorkQueue("jobs"), true)
	})
}

func TestRequeueAppendsARepeatAndPushesNothingOut(t *testing.T) {
	run(t, func(f *fixture) {
		boss := f.boss(keeping("2"))
		boss.publish("jobs", "1")
		boss.publish("tide", "high")
		f.check(f.topics.Requeue(boss.message("jobs", "2", persistent), 1))
		f.refused(qos.ErrOverflowEntries, f.topics.Requeue(boss.message("jobs", "3"), 1))
		f.refused(qos.ErrIllegalArgument, f.topics.Requeue(boss.message("tide", "3"), 1))
		f.refused(qos.ErrIllegalArgument, f.topics.Requeue(boss.message("unknown", "3"), 1))
		f.equal(boss.history("jobs"), "1 2")

		f.restart(0, topic.Transient{})
		f.equal(f.worker("ida").updates.take(), "2*")
	})
}
