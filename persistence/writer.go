package persistence

import (
	"fmt"
	"time"

	"github.com/xbroker/xbroker/qos"
)

const (
	// restInterval separates attempts at a failing disk, and rounds of shrinking.
	restInterval = time.Second
	// sparePages stay in the file for reuse; shrinkPages bounds one round.
	sparePages  = 256
	shrinkPages = 8192
)

var errClosed = qos.ErrStoreUnavailable.Errorf("the store is closed")

type change func(*database) error

// batch is the work of one transaction.
type batch struct {
	changes []change
	// messages are those that the changes add.
	messages []*qos.Message
}

// Commit is a group of changes that reach the disk together.
type Commit struct {
	batch
	reads []func(*database)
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
	c.batch, c.reads, c.err = batch{}, nil, err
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

// enqueue queues a change, which may add a message.
func (s *Store) enqueue(apply change, adds ...*qos.Message) {
	s.collect(func(c *Commit) { c.changes, c.messages = append(c.changes, apply), append(c.messages, adds...) })
}

// collect lets add put work into the next commit, and returns that.
func (s *Store) collect(add func(*Commit)) *Commit {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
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
	var lastFailure time.Time
	rest := time.NewTimer(restInterval)
	defer rest.Stop()
	for {
		rested := false
		select {
		case <-s.wake:
		case <-rest.C:
			rested = true
		}
		s.mu.Lock()
		s.awaitGroups()
		commit, closing := s.waiting, s.closed
		s.waiting = newCommit()
		s.mu.Unlock()

		s.unsaved = batch{append(s.unsaved.changes, commit.changes...), append(s.unsaved.messages, commit.messages...)}
		if len(s.unsaved.changes) > 0 && (closing || time.Since(lastFailure) >= restInterval) {
			if s.report(s.save(s.unsaved.changes)) {
				s.unsaved = batch{}
			} else {
				lastFailure = time.Now()
			}
			rest.Reset(restInterval)
		} else if rested && (len(s.unsaved.changes) > 0 || s.shrink()) {
			rest.Reset(restInterval)
		}
		for _, read := range commit.reads {
			read(s.db)
		}
		commit.finish(s.Err())
		if closing {
			return
		}
	}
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

// shrink gives free pages back to the file system, and reports whether more are left.
func (s *Store) shrink() bool {
	var free int
	err := s.db.value("PRAGMA freelist_count", &free)
	if err == nil && free > sparePages {
		// The file itself only shrinks at a checkpoint.
		err = s.db.each(fmt.Sprintf("PRAGMA incremental_vacuum(%d)", shrinkPages), nil, nil, nil)
		if err == nil {
			err = s.db.script("PRAGMA wal_checkpoint(PASSIVE)")
		}
	}
	if err != nil {
		s.log.Warn("the store cannot be shrunk", "error", err)
	}
	return err == nil && free > shrinkPages
}
