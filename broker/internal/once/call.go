package once

import (
	"strconv"
	"time"
)

// Call is one sending of a call, from [Ledger.Begin] until [Call.End].
// The zero value is a call without an id, which nothing remembers.
type Call struct {
	ledger *Ledger
	name
	Sending
}

// Sending says whether another sending of a call can have come before this one.
type Sending struct {
	IsRepeat bool
	// MayBeLate is set for a first sending that a repeat at an earlier leader can have overtaken.
	MayBeLate bool
}

// Begin waits until no other sending of the same call is running. The caller holds no lock.
func (l *Ledger) Begin(scope int64, id string, sending Sending) Call {
	c := Call{ledger: l, name: name{scope, id}, Sending: sending}
	l.mu.Lock()
	defer l.mu.Unlock()
	for {
		if _, isRunning := l.running[c.name]; !isRunning {
			l.running[c.name] = struct{}{}
			return c
		}
		l.ended.Wait()
	}
}

// End lets the next sending begin.
func (c Call) End() {
	if !c.HasID() {
		return
	}
	c.ledger.mu.Lock()
	defer c.ledger.mu.Unlock()
	delete(c.ledger.running, c.name)
	c.ledger.ended.Broadcast()
}

// HasID reports whether the call can be sent again.
func (c Call) HasID() bool { return c.ledger != nil }

// Key returns a text that no other call has.
func (c Call) Key() string { return strconv.FormatInt(c.scope, 36) + " " + c.id }

// Together runs work whose changes reach the disk with the result that it stores. The
// caller holds no lock, and work must not wait for the store.
func (c Call) Together(work func()) {
	if !c.HasID() {
		work()
		return
	}
	store := c.ledger.config.Store
	store.GiveWay()
	store.Together(work)
}

// Store remembers a result for all leaders. It is a plain struct, with about so many
// bytes of content. Store does not wait, and may be called under any lock.
func (c Call) Store(result any, bytes int) {
	if !c.HasID() {
		return
	}
	config := &c.ledger.config
	made := config.Clock.Next()
	config.Store.PutCall(made, c.Key(), result)
	c.remember(&outcome{result: result, bytes: bytes, stored: made})
}

// Note is Store for a result that is lost with this leader, as is what the call has done.
func (c Call) Note(result any, bytes int) {
	if c.HasID() {
		c.remember(&outcome{result: result, bytes: bytes})
	}
}

func (c Call) remember(o *outcome) {
	o.id = c.id
	o.made = time.Now()
	o.isOfRepeat = c.IsRepeat
	l := c.ledger
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.trails[c.scope] == nil {
		l.trails[c.scope] = newTrail()
	}
	l.trails[c.scope].add(o, l.config.Window)
	l.lastStored = max(l.lastStored, o.stored)
}

// Recall returns the result of another sending of the call, if one has taken effect.
// That result may still be on its way to the disk.
func Recall[R any](c Call) (result R, found bool, err error) {
	if !c.HasID() {
		return result, false, nil
	}
	if o := c.inMemory(); o != nil {
		result, found = o.result.(R)
		return result, found, nil
	}
	if !c.IsRepeat && !c.MayBeLate {
		return result, false, nil
	}
	if c.IsRepeat {
		if err := c.awaitDropped(); err != nil {
			return result, false, err
		}
	}
	found, err = c.ledger.config.Store.Call(c.Key(), &result)
	return result, found, err
}

// inMemory gives a first sending only what a repeat has done, since a client that never repeats may reuse its ids.
func (c Call) inMemory() *outcome {
	c.ledger.mu.Lock()
	defer c.ledger.mu.Unlock()
	t := c.ledger.trails[c.scope]
	if t == nil {
		return nil
	}
	if o := t.byID[c.id]; o != nil && (c.IsRepeat || o.isOfRepeat) {
		return o
	}
	return nil
}

// awaitDropped returns once the store shows the results that have left the session's trail.
func (c Call) awaitDropped() error {
	l := c.ledger
	l.mu.Lock()
	t := l.trails[c.scope]
	if t == nil || t.lastDropped == t.lastCommitted {
		l.mu.Unlock()
		return nil
	}
	dropped := t.lastDropped
	l.mu.Unlock()
	if err := l.config.Store.Commit().Wait(); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	t.lastCommitted = max(t.lastCommitted, dropped)
	return nil
}
