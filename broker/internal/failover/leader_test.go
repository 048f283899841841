package failover_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/xbroker/xbroker/broker/internal/enginetest"
	"github.com/xbroker/xbroker/broker/internal/failover"
	"github.com/xbroker/xbroker/broker/internal/lock"
	"github.com/xbroker/xbroker/broker/internal/policy"
	"github.com/xbroker/xbroker/broker/internal/session"
	"github.com/xbroker/xbroker/qos"
)

const (
	lockWait        = 4 * time.Second
	takeoverTimeout = time.Minute
)

// cluster is a leader with a client of the node birch, who holds the lock door.
type cluster struct {
	*enginetest.Sessions
	leader     *failover.Leader
	holder     *session.Session
	connection enginetest.Connection
}

func run(t *testing.T, predecessor string, test func(*cluster)) {
	enginetest.RunSessions(t, policy.Replicated, func(all *enginetest.Sessions) {
		c := &cluster{Sessions: all}
		c.leader = failover.NewLeader(failover.Config{
			Node: enginetest.Node, Predecessor: predecessor, TakeoverTimeout: takeoverTimeout,
			LockWait: func() time.Duration { return lockWait },
			Store:    all.Store, Work: all.Work, Sessions: all.Registry, Locks: all.Locks,
		})
		c.holder = c.logInAt("birch", &c.connection)
		enginetest.Must(all.Locks.Acquire(all.Context(), c.holder, lock.Wish{Name: "door", Scope: qos.SessionScope}))
		test(c)
	})
}

func (c *cluster) logInAt(node string, connection session.Connection) *session.Session {
	l := c.Login("ida/1", "")
	l.Node = node
	l.Connection = connection
	return enginetest.Must(c.LogIn(l)).Session
}

func (c *cluster) takeOver(hasHandedOver bool) {
	hadConnection := func(*session.Session) bool { return true }
	c.Check(c.leader.TakeOver(failover.Predecessor{HasHandedOver: hasHandedOver, HadConnection: hadConnection}))
}

func TestTheClientsOfALostNodeAreToldOfTheirLocksBeforeTheyLoseThem(t *testing.T) {
	run(t, "", func(c *cluster) {
		c.leader.NodeLost("birch")
		c.Refused(qos.ErrAccessDenied, c.connection.Cause)
		enginetest.Advance(lockWait - time.Millisecond)
		c.Equal(c.holder.Queue().Status().Length, int64(1))
		c.Equal(c.Locks.Len(), 1)
		enginetest.Advance(time.Millisecond)
		c.Equal(c.Locks.Len(), 0)
		c.Equal(fmt.Sprint(c.leader.Nodes()), "map[birch:false heron:true]")
	})
}

func TestASessionOfALostNodeEndsUnlessItsClientComesBackInTime(t *testing.T) {
	for _, comesBack := range []bool{false, true} {
		run(t, "", func(c *cluster) {
			c.leader.NodeLost("birch")
			enginetest.Advance(takeoverTimeout - time.Second)
			c.Equal(c.holder.HasEnded(), false)
			if comesBack {
				c.logInAt(enginetest.Node, new(enginetest.Connection))
			}
			enginetest.Advance(time.Second)
			c.Equal(c.holder.HasEnded(), !comesBack)
		})
	}
}

func TestWhichLocksOutlastAChangeOfLeader(t *testing.T) {
	for name, want := range map[string]struct {
		predecessor          string
		hasHandedOver, joins bool
		locks                int
	}{
		"its node joins":           {predecessor: "cedar", joins: true, locks: 1},
		"its node stays away":      {predecessor: "cedar"},
		"its node has failed":      {predecessor: "birch", joins: true},
		"its node has handed over": {predecessor: "birch", hasHandedOver: true, joins: true, locks: 1},
	} {
		run(t, want.predecessor, func(c *cluster) {
			c.takeOver(want.hasHandedOver)
			if want.joins {
				c.leader.NodeJoined("birch")
			}
			enginetest.Advance(3 * lockWait)
			if got := c.Locks.Len(); got != want.locks {
				c.Errorf("if %s, %d locks are held", name, got)
			}
		})
	}
}

func TestADrainWaitsForTheCallsInsideAndLetsNoMoreIn(t *testing.T) {
	run(t, "", func(c *cluster) {
		const callTime = 50 * time.Millisecond
		var gate failover.Gate
		c.Equal(gate.Enter(), true)
		time.AfterFunc(callTime, gate.Exit)
		began := time.Now()
		c.leader.Drain(&gate)
		c.Equal(time.Since(began).Round(10*time.Millisecond), callTime)
		c.Equal(gate.Enter(), false)
	})
}
