package broker_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos"
)

func (c *cluster) handOverTo(node string, visitors ...broker.Visitor) {
	synctest.Wait()
	c.check(c.HandOver(func() []broker.Visitor { return visitors }))
	c.failOverTo(node)
}

func TestAHandOverKeepsTransientMessagesInTheirPlaces(t *testing.T) {
	runCluster(t, func(c *cluster) {
		ann := c.login("ann")
		joe := c.login("joe/1", paused)
		joe.subscribe("//key[@oid='t' or @oid='u']")
		for i, word := range strings.Fields("a b c d e f") {
			kind := when(i%3 == 1, persistent)
			ann.publish("t", word, kind)
			ann.publish("letter", word, kind, to("kim+"))
		}
		ann.publish("<key oid='u'><tag/></key>", "urgent", "<priority>9</priority>")
		c.handOverTo("birch")
		c.handOverTo("cedar")

		ann = c.comeBack(ann)
		c.equal(ann.get("t", wholeHistory), "a b c d e f")
		c.equal(ann.get("//tag"), "urgent")
		c.comeBack(joe).expect("urgent a b c d e f")
		c.login("kim").expect("a b c d e f")

		c.failOverTo("ash") // which finds no hand-over left
		c.equal(c.comeBack(ann).get("t", wholeHistory), "b e")
	})
}

func TestAHandOverCarriesALongQueueInParts(t *testing.T) {
	runCluster(t, func(c *cluster) {
		ann := c.login("ann")
		joe := c.login("joe/1", paused)
		joe.subscribe("t")
		var words []string
		for i := range 3000 {
			words = append(words, fmt.Sprintf("%01000d", i))
			ann.publish("t", words[i], when(i%500 == 7, persistent))
		}
		c.handOverTo("birch")
		c.equal(contents(c.comeBack(joe).updates()) == strings.Join(words, " "), true)
	})
}

func TestWhatIsUnansweredAtAHandOverComesAgainMarked(t *testing.T) {
	runCluster(t, func(c *cluster) {
		ann := c.login("ann")
		ann.configure("jobs", workQueue)
		joe := c.watch("joe", "t")
		worker := c.watch("worker", "jobs")
		joe.onUpdate(neverAnswer)
		worker.onUpdate(neverAnswer)
		ann.publish("t", "a b")
		ann.publish("jobs", "one two")
		c.handOverTo("birch")

		for back, want := range map[*client]string{c.comeBack(joe): "a b", c.comeBack(worker): "one two"} {
			got := back.expect(want)
			c.equal(got[0].Redeliver > 0 && got[1].Redeliver == 0, true)
		}
	})
}

func TestAHandOverKeepsDeadMessagesAndWhatAdministratorsHaveSet(t *testing.T) {
	runCluster(t, func(c *cluster) {
		ann := c.login("ann")
		joe := c.login("joe/1", paused, roomForOne)
		joe.subscribe("t")
		ann.publish("t", "a b")
		ann.tell("sysprop/?colour=green")
		ann.tell("client/joe/?maxSessions=1")
		c.handOverTo("birch")

		ann = c.comeBack(ann)
		c.equal(ann.ask("sysprop/?colour"), "green")
		c.refused(qos.ErrMaxSessions, errorOf(c.tryLogin("joe/2", "")))
		joe = c.comeBack(joe)
		joe.expect("a")
		c.equal(must(ann.ReplayDead(c.Context(), "")), 1)
		joe.expect("b")
	})
}

func TestSessionLocksOutlastAHandOverIfTheirHoldersMove(t *testing.T) {
	runCluster(t, func(c *cluster) {
		mover := c.login("mover")
		deserter := c.login("deserter")
		sequence := mover.lock("kept", qos.SessionScope, 0)
		deserter.lock("left", qos.SessionScope, 0)
		c.handOverTo("birch")

		mover = c.comeBack(mover)
		rival := c.login("rival")
		c.equal(rival.lock("left", qos.SessionScope, 0), int64(0))
		advance(2*lease + time.Millisecond)
		mover.expect("")
		c.equal(mover.lock("kept", qos.SessionScope, 0), sequence)
		c.equal(rival.lock("left", qos.SessionScope, 0) > sequence, true)
	})
}

func TestARequestIsAnsweredAcrossAHandOver(t *testing.T) {
	runCluster(t, func(c *cluster) {
		ann := c.login("ann")
		clerk := c.login("clerk")
		must(clerk.Handle("time"))
		withheld := ann.askAs(c.Context(), first("1"))
		id := values(clerk.expect("when"), qos.RequestIDProperty)
		c.handOverTo("birch")
		<-withheld

		clerk = c.comeBack(clerk)
		c.equal(must(clerk.Respond(id, []byte("noon"))), true)
		c.equal(<-c.comeBack(ann).askAs(c.Context(), repeat("1")), "noon")
		clerk.expect("")
	})
}

func TestASessionKeepsItsPassAcrossAHandOver(t *testing.T) {
	runCluster(t, func(c *cluster) {
		pass := must(c.SignIn(c.Context(), qos.Credentials{User: "ann"}, netip.Addr{}))
		_, answer, err := c.Connect(c.Context(), broker.Login{QoS: qos.NewConnect(), Pass: pass})
		c.check(err)
		c.handOverTo("birch", broker.Visitor{State: []byte("cookie"), Pass: pass})

		visitor := c.TakeVisitors()[0]
		c.equal(string(visitor.State)+" "+visitor.Pass.Principal(), "cookie ann")
		page := &client{Session: must(c.Session(answer.Secret)), w: c.world}
		page.publish("t", "a")
		visitor.Pass.Revoke("logout")
		c.refused(qos.ErrNotAuthorized, errorOf(page.send("t", "b")))
	})
}

func TestALeaderThatHandsOverFinishesTheCallsThatHaveBegun(t *testing.T) {
	runCluster(t, func(c *cluster) {
		ann := c.login("ann")
		c.equal(c.Enter(), true)
		go func(old *broker.Broker) {
			defer old.Exit()
			time.Sleep(50 * time.Millisecond)
			c.equal(old.Enter(), false)
			c.equal(errorOf(ann.send("t", "last")), nil)
		}(c.Broker)
		c.handOverTo("birch")
		c.equal(c.comeBack(ann).get("t"), "last")
	})
}
