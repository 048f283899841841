package broker_test

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

// fakeLog stands in for a cluster's JetStream log, and can be cut off.
type fakeLog struct {
	position atomic.Int64
	// end, unless it is 0, is the last position that the log takes.
	end atomic.Int64
}

func (l *fakeLog) cutOffAfter(records int64) {
	synctest.Wait()
	l.end.Store(l.position.Load() + records)
}

func (l *fakeLog) mend() { l.end.Store(0) }

func (l *fakeLog) Append([]byte) (int64, error) {
	if end := l.end.Load(); end != 0 && l.position.Load() >= end {
		return 0, errOutage
	}
	return l.position.Add(1), nil
}

func (*fakeLog) Abandon(error) {}

// cluster is a world whose brokers lead one after the other from one replica.
type cluster struct {
	*world
	log     fakeLog
	replica *persistence.Replica
}

const (
	lease           = 3 * time.Second
	takeoverTimeout = time.Minute
)

func runCluster(t *testing.T, test func(c *cluster)) {
	run(t, func(w *world) {
		c := &cluster{world: w, replica: must(persistence.OpenReplica(filepath.Join(w.TempDir(), "replica.db")))}
		c.failOverTo("ash")
		test(c)
		c.log.mend()
		c.check(errors.Join(c.Close(), c.replica.Close()))
	})
}

// failOverTo makes a node the leader. It gets only what the log has taken.
func (c *cluster) failOverTo(node string) {
	synctest.Wait()
	_ = c.Close()
	c.log.mend()
	c.config.Cluster = &broker.Cluster{
		Store:           c.replica.Lead(&c.log, c.config.Logger),
		Predecessor:     c.config.Node,
		Lease:           lease,
		TakeoverTimeout: takeoverTimeout,
	}
	c.config.Node = node
	c.open()
}

// The first call has changed the leader's memory, so the second finds nothing to do.
func TestARepeatedRemovalDoesNotSucceedBeforeTheFirstIsStored(t *testing.T) {
	const ofJoe = `$Principal is "joe"`
	for name, remove := range map[string]func(*client) error{
		"release":  func(c *client) error { return errorOf(c.ReleaseLock("l")) },
		"unhandle": func(c *client) error { return errorOf(c.Unhandle("p")) },
		"erase":    func(c *client) error { return errorOf(c.Erase(query("t"), qos.Erase{})) },
		"by command": func(c *client) error {
			c.publish("t", "transient")
			return errorOf(c.Get(c.w.Context(), query("__cmd:topic/t/?eraseTopic"), qos.Get{}))
		},
		"unSubscribe": func(c *client) error { return errorOf(c.UnSubscribe(query("t"), qos.UnSubscribe{})) },
		"of others":   func(c *client) error { return errorOf(c.UnSubscribeSessions(ofJoe, query("t"))) },
		"close":       func(c *client) error { return errorOf(c.CloseSessions(ofJoe)) },
	} {
		t.Run(name, func(t *testing.T) {
			runCluster(t, func(c *cluster) {
				ann := c.watch("ann", "t")
				c.watch("joe", "t")
				ann.publish("t", "a", persistent)
				ann.lock("l", qos.SessionScope, 0)
				must(ann.Handle("p"))
				advance(time.Second)
				c.log.cutOffAfter(0)
				c.refused(qos.ErrStoreUnavailable, remove(ann))
				c.refused(qos.ErrStoreUnavailable, remove(ann))
				c.log.mend()
				advance(time.Minute)
				c.check(remove(ann))
			})
		})
	}
}

func TestARepeatedRemovalWaitsThoughItFindsSomethingNew(t *testing.T) {
	runCluster(t, func(c *cluster) {
		ann := c.login("ann/1")
		ann.publish("t", "a", persistent)
		ann.subscribe("u", persistent)
		c.log.cutOffAfter(0)
		for range 2 {
			c.refused(qos.ErrStoreUnavailable, errorOf(ann.Erase(query("t"), qos.Erase{})))
			c.refused(qos.ErrStoreUnavailable, errorOf(ann.UnSubscribe(query("u"), qos.UnSubscribe{})))
			ann.publish("t", "transient")
			_, _ = ann.trySubscribe("u")
		}
	})
}

func TestAConsumingQueryLosesNothingToAFailingStore(t *testing.T) {
	runCluster(t, func(c *cluster) {
		ann := c.login("ann")
		ann.publish("t", "a", persistent)
		c.log.cutOffAfter(0)
		c.equal(ann.get("__cmd:topic/t/?historyQueueEntries", spec("consumable=true")), "a")
	})
}

func TestARefusedDestinationVouchesForTheEarlierOnes(t *testing.T) {
	runCluster(t, func(c *cluster) {
		ann := c.login("ann")
		c.log.cutOffAfter(0)
		c.refused(qos.ErrStoreUnavailable, errorOf(ann.send("t", "a", persistent, to("joe+", "nobody"))))
	})
}

// The many subscribers give the writer time to commit in the middle of the publish.
func TestARepeatWithoutForceUpdateReachesThoseWhoMissedTheFirst(t *testing.T) {
	const onChange = "<forceUpdate>false</forceUpdate>"
	runCluster(t, func(c *cluster) {
		for i := range 300 {
			c.login(fmt.Sprint("user", i, "/1"), paused).subscribe("t", persistent)
		}
		joe := c.login("joe")
		c.log.cutOffAfter(1)
		_, _ = joe.send("t", "a", persistent, onChange)
		c.failOverTo("birch")
		c.login("joe").publish("t", "a", persistent, onChange)
		c.login("user299/1").expect("a")
	})
}

func TestACrashWhileMailIsForwardedLosesAndDoublesNothing(t *testing.T) {
	for records := range int64(4) {
		runCluster(t, func(c *cluster) {
			joe := c.login("joe")
			want := ""
			for i := range 1000 {
				must(joe.Submit(c.unit("t", fmt.Sprint(i), persistent, to("ann+"))))
				want += fmt.Sprint(" ", i)
			}
			c.log.cutOffAfter(1 + records)
			_, _ = c.tryLogin("ann/1", paused)
			c.failOverTo("birch")
			c.login("ann/1", "<callback><burstMode maxEntries='-1'/></callback>").expect(want[1:])
		})
	}
}

// The many subscribers give the writer time to commit in the middle of the erase.
func TestACrashDoesNotPartAnErase(t *testing.T) {
	for round := range int64(4) {
		runCluster(t, func(c *cluster) {
			for i := range 200 {
				c.login(fmt.Sprintf("sub%d/1", i), paused).subscribe("t", persistent, noHistory)
			}
			joe := c.login("joe")
			joe.configure("t", "<topic/>")
			c.log.cutOffAfter(1 + round%2)
			_, _ = joe.Erase(query("t"), qos.Erase{})
			c.failOverTo("birch")
			c.login("joe").publish("t", "after")
			if got := contents(c.login("sub0/1").updates()); got != "!" && got != "after" {
				c.Errorf("got %q", got)
			}
		})
	}
}

func TestALeaderSendsNothingThatItsSuccessorWouldRepeatUnmarked(t *testing.T) {
	runCluster(t, func(c *cluster) {
		ann := c.watch("ann/1", "t")
		ann.onUpdate(func(context.Context, qos.Update) error { return qos.ErrHoldback.Errorf("later") })
		ann.publish("t", "a", persistent)
		ann.expect("a")
		c.log.cutOffAfter(0)
		c.refused(qos.ErrStoreUnavailable, errorOf(ann.send("__cmd:client/ann/1/?dispatcherActive=true", "")))
		c.failOverTo("birch")
		ann.expect("")
		c.equal(c.login("ann/1").expect("a")[0].Redeliver, 1)
	})
}

func TestANewLeaderReclaimsTheLocksOfNodesThatAreGone(t *testing.T) {
	runCluster(t, func(c *cluster) {
		for _, node := range []string{"ash", "cedar", "douglas"} {
			must(c.tryLogin("at-"+node, "", via(node))).lock(node, qos.SessionScope, 0)
		}
		c.failOverTo("birch")
		c.NodeJoined("ash")
		c.NodeJoined("cedar")
		root := c.login("root")
		held := func() (names string) {
			for _, l := range must(root.Locks()) {
				names += l.Name + ";"
			}
			return names
		}
		advance(lease - time.Millisecond)
		c.equal(held(), "ash;cedar;douglas;")
		advance(time.Millisecond)
		c.equal(held(), "cedar;douglas;") // which has not joined, and is lost only now
		advance(lease)
		c.equal(held(), "cedar;")
		c.NodeLost("cedar")
		advance(lease)
		c.equal(held(), "")
	})
}

func TestASessionWaitsForTheClientOfALostNode(t *testing.T) {
	runCluster(t, func(c *cluster) {
		c.NodeJoined("birch")
		gone := must(c.tryLogin("gone", "", via("birch")))
		back := must(c.tryLogin("back", "", via("birch")))
		named := must(c.tryLogin("named/1", "", via("birch")))
		c.NodeLost("birch")
		advance(takeoverTimeout - time.Millisecond)
		c.equal(gone.isAlive(), true)
		c.login("back", "<session sessionId='"+back.answer.Secret+"'/>")
		advance(time.Millisecond)
		c.equal([3]bool{gone.isAlive(), back.isAlive(), named.isAlive()}, [3]bool{false, true, true})
	})
}

// A second report would be void within the lease, and its reader have no time to learn of that.
func TestAGrantThatIsLostIsNotReportedAgain(t *testing.T) {
	for name, lose := range map[string]func(*cluster){
		"with its node": func(c *cluster) { c.NodeLost("ash") },
		"with the leader": func(c *cluster) {
			c.failOverTo("ash")
			c.failOverTo("birch")
		},
		"with both": func(c *cluster) {
			c.failOverTo("cedar")
			advance(lease)
		},
		"with a leader whose successor soon goes too": func(c *cluster) {
			c.failOverTo("ash")
			c.failOverTo("birch")
			c.failOverTo("cedar")
			c.NodeJoined("ash")
		},
		"with a node whose leader soon goes too": func(c *cluster) {
			c.NodeLost("ash")
			c.failOverTo("cedar")
			c.NodeJoined("ash")
		},
	} {
		t.Run(name, func(t *testing.T) {
			runCluster(t, func(c *cluster) {
				c.failOverTo("birch")
				old := must(c.tryLogin("ann/1", "", via("ash"))).lock("l", qos.SessionScope, 0)
				lose(c)
				ann := must(c.tryLogin("ann/1", "", via("douglas")))
				c.equal(ann.lock("l", qos.SessionScope, lease/2), int64(0))
				fresh := ann.lock("l", qos.SessionScope, -1)
				advance(2 * lease)
				c.equal(fresh > old, true)
				c.equal(ann.lock("l", qos.SessionScope, 0), fresh)
			})
		})
	}
}

func TestAHolderIsNotToldOfALockAgainAfterTheWarning(t *testing.T) {
	runCluster(t, func(c *cluster) {
		ann := c.login("ann")
		ann.lock("l", qos.SessionScope, 0)
		c.WarnLockHolders(c.Context())
		c.equal(ann.updates()[0].Key.OID, qos.LockOID)
		c.equal(ann.lock("l", qos.SessionScope, 0), int64(0))
	})
}

func TestAHolderHasALeaseToLearnOfItsLoss(t *testing.T) {
	runCluster(t, func(c *cluster) {
		c.login("ann/1").lock("l", qos.SessionScope, 0)
		c.failOverTo("birch")
		ann := c.login("ann/1")
		notices := ann.updates()
		c.equal(len(notices) == 1 && notices[0].Key.OID == qos.LockOID, true)
		c.equal(c.login("bob").lock("l", qos.SessionScope, lease-time.Millisecond), int64(0))
	})
}

func TestAHolderKeepsItsGrantIfItsNodeJoinsOrItMovesInTime(t *testing.T) {
	for _, node := range []string{"cedar", "birch"} {
		runCluster(t, func(c *cluster) {
			old := must(c.tryLogin("ann/1", "", via("cedar"))).lock("l", qos.SessionScope, 0)
			c.failOverTo("douglas")
			c.failOverTo("birch")
			c.NodeJoined(node)
			ann := must(c.tryLogin("ann/1", "", via(node)))
			c.equal(ann.lock("l", qos.SessionScope, 0), old)
			advance(3 * lease)
			c.equal(ann.lock("l", qos.SessionScope, 0), old)
		})
	}
}

func TestTheLockOfALostConnectionPassesOnOnlyAfterALease(t *testing.T) {
	for _, lose := range []func(*cluster){func(c *cluster) {
		c.NodeLost("cedar")
	}, func(c *cluster) { c.failOverTo("birch") }} {
		runCluster(t, func(c *cluster) {
			must(c.tryLogin("ann/1", "", via("cedar"))).lock("l", qos.ConnectionScope, 0)
			lose(c)
			lostAt := time.Now()
			c.login("bob").lock("l", qos.SessionScope, -1)
			c.equal(time.Since(lostAt), lease)
		})
	}
}

func TestAReleaseThatALeaderConfirmsAsItStopsIsStored(t *testing.T) {
	runCluster(t, func(c *cluster) {
		for range 20 {
			var released sync.Map
			var releasing sync.WaitGroup
			holders := make([]*client, 50)
			for i := range holders {
				holders[i] = must(c.tryLogin(fmt.Sprint("user", i, "/1"), "", via("cedar")))
				holders[i].lock(fmt.Sprint(i), qos.SessionScope, 0)
			}
			for i, holder := range holders {
				releasing.Go(func() {
					_, err := holder.ReleaseLock(fmt.Sprint(i))
					released.Store(fmt.Sprint(i), err == nil)
				})
			}
			c.check(c.Close())
			releasing.Wait()
			c.failOverTo("birch")
			c.NodeJoined("cedar")
			for _, l := range must(c.login("root/1").Locks()) {
				if isReleased, _ := released.Load(l.Name); isReleased == true {
					c.Fatal("a released lock is back: ", l.Name)
				}
			}
		}
	})
}

// resume logs the one client instance of ann in over a connection. With a secret it asks for that session.
func (c *cluster) resume(secret string, conn *connection) (*client, error) {
	options := "<session sessionId='" + secret + "'/>" +
		propose(qos.ClientRunProperty, "one") + propose(qos.ResumeProperty, fmt.Sprint(secret != ""))
	return c.tryLogin("ann", options, on(conn), func(login *broker.Login) { login.Route = broker.OverSocket })
}

func TestALoginThatALeaderCannotStoreDoesNotEndTheSession(t *testing.T) {
	runCluster(t, func(c *cluster) {
		secret := must(c.resume("", new(connection))).answer.Secret
		refused := new(connection)
		c.log.cutOffAfter(0)
		c.refused(qos.ErrStoreUnavailable, errorOf(c.resume(secret, refused)))
		must(c.Session(secret)).Dropped(refused)
		c.check(errorOf(c.Session(secret)))
	})
}

// The client may have missed the answer, and asks for its old connection again.
func TestAClientsOwnLaterLoginIsNoFinalLoss(t *testing.T) {
	runCluster(t, func(c *cluster) {
		old := new(connection)
		secret := must(c.resume("", old)).answer.Secret
		must(c.resume(secret, new(connection)))
		c.refused(qos.ErrAccessDenied, old.cause)
	})
}
