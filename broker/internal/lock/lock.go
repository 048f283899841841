// Package lock hands out named locks to sessions, first come, first served.
package lock

import (
	"slices"
	"strings"
	"sync"

	"github.com/xbroker/xbroker/qos"
)

// Grant is a session's ownership of a lock.
type Grant[S comparable] struct {
	Name  string
	Owner S
	Scope qos.LockScope
	// Sequence is higher than that of any grant before.
	Sequence int64
}

// Config connects a table to its broker. The functions are called under the table's lock.
type Config[S comparable] struct {
	// PerSession bounds the locks that one session holds or waits for.
	PerSession int64
	// NextSequence returns a rising number above 0.
	NextSequence func() int64
	// Changed is told of each grant, of its weakening, and of its end.
	Changed func(g Grant[S], held bool)
}

// Table is all locks that are held. Its methods are safe for concurrent use.
type Table[S comparable] struct {
	config Config[S]

	mu    sync.Mutex
	locks map[string]*lock[S]
	// involved counts, for each session and name, its grant and its waits.
	involved map[S]map[string]int
}

type lock[S comparable] struct {
	Grant[S]
	// told counts the calls that report the grant to its owner.
	told    int
	waiting []*Call[S]
}

// Call is one request for a lock.
type Call[S comparable] struct {
	// asked has a sequence once the call is granted.
	asked Grant[S]
	done  chan struct{}
}

// Done returns a channel that is closed when the call is granted or cancelled.
func (c *Call[S]) Done() <-chan struct{} { return c.done }

// New returns an empty table.
func New[S comparable](config Config[S]) *Table[S] {
	return &Table[S]{config: config, locks: make(map[string]*lock[S]), involved: make(map[S]map[string]int)}
}

func (t *Table[S]) involve(s S, name string, change int) {
	if t.involved[s] == nil {
		t.involved[s] = make(map[string]int)
	}
	if t.involved[s][name] += change; t.involved[s][name] == 0 {
		if delete(t.involved[s], name); len(t.involved[s]) == 0 {
			delete(t.involved, s)
		}
	}
}

// Restore brings a stored grant back.
func (t *Table[S]) Restore(g Grant[S]) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.locks[g.Name] = &lock[S]{Grant: g, told: 1}
	t.involve(g.Owner, g.Name, 1)
}

// Acquire asks for a lock. The call must be ended with Conclude, and then with
// Abandon if the session does not learn the outcome.
func (t *Table[S]) Acquire(s S, name string, scope qos.LockScope) (*Call[S], error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if n := int64(len(t.involved[s])); n >= t.config.PerSession && t.involved[s][name] == 0 {
		return nil, qos.ErrOverflow.Errorf("the session holds or awaits %d locks, its limit (limits.locks)", n)
	}
	c := &Call[S]{asked: Grant[S]{Name: name, Owner: s, Scope: scope}, done: make(chan struct{})}
	l := t.locks[name]
	isFree := l == nil
	if isFree {
		l = new(lock[S])
		t.locks[name] = l
	}
	l.waiting = append(l.waiting, c)
	if t.involve(s, name, 1); isFree {
		t.passOn(l)
	} else if l.Owner == s {
		t.serveOwner(l)
	}
	return c, nil
}

// passOn grants a lock without an owner to the first who waits.
func (t *Table[S]) passOn(l *lock[S]) {
	if len(l.waiting) == 0 {
		delete(t.locks, l.Name)
		return
	}
	l.Grant, l.told = l.waiting[0].asked, 0
	l.Sequence = t.config.NextSequence()
	t.involve(l.Owner, l.Name, 1)
	t.serveOwner(l)
}

// serveOwner grants all calls of the owner, with the weakest of their scopes.
func (t *Table[S]) serveOwner(l *lock[S]) {
	t.endCalls(l, func(c *Call[S]) bool {
		if c.asked.Owner != l.Owner || l.Scope == Lost {
			return false
		} else if c.asked.Scope == qos.ConnectionScope {
			l.Scope = qos.ConnectionScope
		}
		c.asked.Sequence, l.told = l.Sequence, l.told+1
		return true
	})
	t.config.Changed(l.Grant, true)
}

func (t *Table[S]) endCalls(l *lock[S], ends func(*Call[S]) bool) (ended int) {
	l.waiting = slices.DeleteFunc(l.waiting, func(c *Call[S]) bool {
		if !ends(c) {
			return false
		}
		ended++
		t.involve(c.asked.Owner, c.asked.Name, -1)
		close(c.done)
		return true
	})
	return ended
}

func (t *Table[S]) release(l *lock[S]) {
	t.involve(l.Owner, l.Name, -1)
	t.config.Changed(l.Grant, false)
	t.passOn(l)
}

// Conclude ends a call's wait, and returns its sequence, or 0 if it was not granted.
func (t *Table[S]) Conclude(c *Call[S]) int64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	if l := t.locks[c.asked.Name]; l != nil && c.asked.Sequence == 0 {
		t.endCalls(l, func(other *Call[S]) bool { return other == c })
	}
	return c.asked.Sequence
}

// Abandon takes back the grant of a concluded call, unless another call reports it too.
func (t *Table[S]) Abandon(c *Call[S]) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if l := t.locks[c.asked.Name]; l != nil && l.Sequence == c.asked.Sequence {
		if l.told--; l.told == 0 {
			t.release(l)
		}
	}
}

// Lost is the scope of a grant that is about to be revoked. Its owner may have been told
// so, and must not be told of the grant anew: the owner's calls wait like any other's.
const Lost qos.LockScope = "lost"

// MarkLost gives a grant that still stands the scope [Lost].
func (t *Table[S]) MarkLost(g Grant[S]) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if l := t.locks[g.Name]; l != nil && l.Sequence == g.Sequence {
		l.Scope = Lost
		t.config.Changed(l.Grant, true)
	}
}

// Release reports whether the session was the owner.
func (t *Table[S]) Release(s S, name string) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	l := t.locks[name]
	if l == nil || l.Owner != s {
		return false
	}
	t.release(l)
	return true
}

// Cancel ends a session's waits for a lock, and returns their number.
func (t *Table[S]) Cancel(s S, name string) int {
	t.mu.Lock()
	defer t.mu.Unlock()
	if l := t.locks[name]; l != nil {
		return t.endCalls(l, func(c *Call[S]) bool { return c.asked.Owner == s })
	}
	return 0
}

// Revoke ends those of a session's waits and grants that it loses, and returns the grants.
func (t *Table[S]) Revoke(s S, loses func(Grant[S]) bool) (lost []Grant[S]) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for name := range t.involved[s] {
		l := t.locks[name]
		t.endCalls(l, func(c *Call[S]) bool { return c.asked.Owner == s && loses(c.asked) })
		if l.Owner == s && loses(l.Grant) {
			lost = append(lost, l.Grant)
			t.release(l)
		}
	}
	return lost
}

// Status is a lock at one moment.
type Status[S comparable] struct {
	Grant[S]
	Waiting int
}

// Len returns the number of locks that are held.
func (t *Table[S]) Len() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.locks)
}

// List returns all locks, ordered by name.
func (t *Table[S]) List() (all []Status[S]) {
	t.mu.Lock()
	for _, l := range t.locks {
		all = append(all, Status[S]{l.Grant, len(l.waiting)})
	}
	t.mu.Unlock()
	slices.SortFunc(all, func(a, b Status[S]) int { return strings.Compare(a.Name, b.Name) })
	return all
}
