package persistence

import (
	"time"

	"github.com/xbroker/xbroker/qos"
)

const (
	// restInterval separates attempts at a failing disk, and looks at the file's free pages.
	restInterval = time.Second
	// maxBacklog is about how much memory the changes that wait for the writer may take.
	maxBacklog = 4 << 20
	// changeCost is roughly what a change takes in memory, without its message.
	changeCost = 256
)

var errClosed = qos.ErrStoreUnavailable.Errorf("the store is closed")

type change func(*database) error

// batch is the work of one transaction.
type batch struct {
	changes []change
	// messages are those that the changes add.
	messages []*qos.Message
	// cost is the batch's part of the store's backlog.
	cost int64
}

func (b *batch) add(later batch) {
	b.changes = append(b.changes, later.changes...)
	b.messages = append(b.messages, later.messages...)
	b.cost += later.cost
}

// Commit is a group of changes that reach the disk together.
type Commit struct {
	batch
	// awaited is set once somebody holds the commit, even an empty one.
	awaited bool
	done    chan struct{}
	err     error
}

func newCommit() *Commit { return &Commit{done: make(chan struct{})} }

// Wait blocks until the changes are on disk. After an error they are not there
// yet, but the store keeps trying. A nil commit has nothing to wait for.
func (c *Commit) Wait() error {
	if c == nil {
		return nil
	}
	<-c.done
	return c.err
}

func (c *Commit) finish(err error) {
	c.batch = batch{}
	c.err = err
	close(c.done)
}

// Commit returns the commit that covers all changes made so far.
func (s *Store) Commit() *Commit { return s.collect(func(*Commit) {}) }

// Together runs work whose changes reach the disk all or not at all. It holds up
// every commit, so it is for rare and short work, which must not wait for the store.
func (s *Store) Together(work func()) {
	s.countGroups(1)
	defer s.countGroups(-1)
	work()
}

// GiveWay waits while the writer waits for groups to end. It precedes groups that
// may overlap without end, which would starve the writer. The caller holds no lock.
func (s *Store) GiveWay() {
	s.mu.Lock()
	turn := s.turn
	s.mu.Unlock()
	if turn != nil {
		<-turn
	}
}

// awaitGroups returns when no group is open. The writer holds s.mu.
func (s *Store) awaitGroups() {
	if s.groups == 0 {
		return
	}
	s.turn = make(chan struct{})
	for s.groups > 0 {
		s.whole.Wait()
	}
	close(s.turn)
	s.turn = nil
}

func (s *Store) countGroups(change int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.groups += change; s.groups == 0 {
		s.whole.Signal()
	}
}

// Err returns why the last commit failed, or nil if it did not. Callers refuse
// new durable work meanwhile, which bounds what waits for the disk.
func (s *Store) Err() error {
	if err := s.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// Pace waits for the writer if that is far behind. Whoever makes changes in bulk
// calls it now and then, holding no lock.
func (s *Store) Pace() {
	if s.backlog.Load() > maxBacklog && s.Err() == nil {
		_ = s.Commit().Wait() // the wait is all that matters here
	}
}

// enqueue queues a change.
func (s *Store) enqueue(apply change) { s.enqueueWith(nil, apply) }

// enqueueWith queues a change that adds a message, unless that is nil.
func (s *Store) enqueueWith(m *qos.Message, apply change) {
	s.collect(func(c *Commit) {
		cost := int64(changeCost)
		isListed := len(c.messages) > 0 && c.messages[len(c.messages)-1] == m
		if m != nil && !isListed {
			s.cache.pin(m)
			c.messages = append(c.messages, m)
			cost += costOf(m)
		}
		c.changes = append(c.changes, apply)
		c.cost += cost
		s.backlog.Add(cost)
	})
}

// collect lets add put work into the next commit, and returns that.
func (s *Store) collect(add func(*Commit)) *Commit {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.sealed {
		refused := newCommit()
		refused.finish(errClosed)
		return refused
	}
	if add(s.waiting); !s.waiting.awaited {
		s.waiting.awaited = true
		s.signal()
	}
	return s.waiting
}

func (s *Store) signal() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// write is the one writer. Changes that fail are kept and tried again, so that
// the file catches up with the broker's memory once the disk is back.
func (s *Store) write() {
	defer close(s.done)
	rest := time.NewTimer(restInterval)
	defer rest.Stop()
	for {
		select {
		case <-s.wake:
		case <-rest.C:
		}
		commit, closing := s.nextCommit()
		s.unsaved.add(commit.batch)
		hasWork := len(s.unsaved.changes) > 0
		if hasWork && (closing || time.Since(s.lastFailure) >= restInterval) {
			s.saveUnsaved()
		}
		commit.finish(s.Err())
		if closing {
			return
		}
		if s.Err() != nil {
			rest.Reset(restInterval - time.Since(s.lastFailure))
			continue
		}
		isSettled := s.shrink()
		if hasWork || !isSettled {
			rest.Reset(time.Until(s.db.shrinkAt))
		}
	}
}

// nextCommit takes what is waiting, and reports whether the store is closing.
func (s *Store) nextCommit() (commit *Commit, closing bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.awaitGroups()
	commit = s.waiting
	s.waiting = newCommit()
	s.sealed = s.closed
	return commit, s.closed
}

func (s *Store) saveUnsaved() {
	if !s.report(s.save(s.unsaved.changes)) {
		s.lastFailure = time.Now()
		return
	}
	s.cache.committed(s.unsaved.messages, s.db.deleted)
	s.backlog.Add(-s.unsaved.cost)
	s.unsaved = batch{}
}

// shrink reports whether the file has nothing more to give back.
func (s *Store) shrink() (isSettled bool) {
	isSettled, err := s.db.shrink()
	if err != nil {
		s.log.Warn("the store cannot be shrunk", "error", err)
		return true
	}
	return isSettled
}

// report records the outcome of a transaction and tells whether it succeeded.
func (s *Store) report(cause error) bool {
	if cause == nil {
		if s.failure.Swap(nil) != nil {
			s.log.Info("the store can be written again")
		}
		return true
	}
	err := qos.ErrStoreUnavailable.Errorf("the store cannot be written: %v", cause)
	if s.failure.Swap(&err) == nil && s.replication == nil {
		s.log.Error("the store cannot be written; persistent work is refused until it can", "error", cause)
	}
	return false
}

func (db *database) transact(changes []change) error {
	defer func() { db.steps = nil }()
	db.deleted = nil
	_, err := db.run("BEGIN IMMEDIATE")
	for i := 0; err == nil && i < len(changes); i++ {
		err = changes[i](db)
	}
	if err == nil {
		_, err = db.run("COMMIT")
	}
	if err != nil {
		db.lastMessage = 0
		_, _ = db.run("ROLLBACK") // fails if SQLite has already rolled back
	}
	return err
}
