package operation

import (
	"strconv"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos"
)

var lockOperations = table{
	"lock.acquire": {
		Help:   "Waits for a lock; the scope is session or connection. Returns acquired and sequence.",
		Params: []Param{name, {Text, "scope"}, {Int, "waitMillis"}},
		Waits:  true,
		run:    acquireLock,
	},
	"lock.release": {
		Help:   "Releases a lock. Returns whether the caller had it.",
		Params: []Param{name},
		run:    func(c call) (any, error) { return c.ReleaseLock(c.text(0)) },
	},
	"lock.cancel": {
		Help:   "Ends the caller's waits for a lock. Returns their number.",
		Params: []Param{name},
		run:    func(c call) (any, error) { return count(c.CancelLock(c.text(0))) },
	},
	"lock.list": {
		Help: "Returns name, owner, scope, sequence and waiting of each lock that is held.",
		run:  listLocks,
	},
}

func acquireLock(c call) (any, error) {
	sequence, err := c.AcquireLock(c.ctx, c.text(0), qos.LockScope(c.text(1)), c.millis(2))
	return object{"acquired": sequence != 0, "sequence": strconv.FormatInt(sequence, 10)}, err
}

func listLocks(c call) (any, error) {
	locks, err := c.Locks()
	return listOf(locks, lockRow), err
}

func lockRow(l broker.LockStatus) object {
	return object{
		"name":     l.Name,
		"owner":    l.Owner,
		"scope":    string(l.Scope),
		"sequence": strconv.FormatInt(l.Sequence, 10),
		"waiting":  int64(l.Waiting),
	}
}
