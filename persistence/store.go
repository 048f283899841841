// Package persistence keeps the broker's durable state in one SQLite file.
//
// A method that changes the store only queues the change. One writer applies
// the changes in that order and commits whatever is waiting as one transaction,
// so after a crash the file holds a prefix of them. [Store.Commit] tells when
// the changes so far are on disk.
//
// Reading does not wait for the writer. It sees what is committed, and
// [Store.Message] also the messages that are on their way.
package persistence

import (
	"errors"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// Store is an open database. Its methods are safe for concurrent use.
type Store struct {
	*file
	log   *slog.Logger
	cache *cache
	// unsaved is what the disk has not taken yet. Like lastFailure and the file's database, it is the writer's.
	unsaved     batch
	lastFailure time.Time
	// backlog is about the memory of all changes that are not committed.
	backlog atomic.Int64
	// replication is nil outside a cluster.
	replication Log

	mu sync.Mutex
	// waiting collects the next transaction.
	waiting *Commit
	// closed asks the writer for its last commit, and sealed is set once it has taken that.
	// Changes are accepted in between, or that commit could have half of a group.
	closed, sealed bool
	// groups counts the calls of Together, and whole tells the writer when there is none.
	groups int
	whole  sync.Cond
	// turn is set while the writer waits for that, and closed when it has its commit.
	turn    chan struct{}
	failure atomic.Pointer[error]
	wake    chan struct{}
	done    chan struct{}
}

// Open opens or creates the store at path. It leaves a file untouched that is
// damaged, of a newer format, of another program, or in use by another broker.
func Open(path string, log *slog.Logger) (*Store, error) {
	f, err := openFile(path, syncFull)
	if err != nil {
		return nil, err
	}
	if 0 < f.formerFormat && f.formerFormat < len(migrations) {
		log.Info("the store has been migrated; earlier versions cannot open it", "from", f.formerFormat, "to", len(migrations))
	}
	return f.start(log, nil), nil
}

// start returns a store that writes the file until it stops.
func (f *file) start(log *slog.Logger, replication Log) *Store {
	s := &Store{
		file: f, log: log, cache: newCache(), replication: replication,
		waiting: newCommit(), wake: make(chan struct{}, 1), done: make(chan struct{}),
	}
	s.whole.L = &s.mu
	f.db.records, f.db.lastMessage = replication != nil, 0
	go s.write()
	return s
}

// Close commits what is waiting and closes the file.
func (s *Store) Close() error {
	s.mu.Lock()
	already := s.closed
	s.closed = true
	s.mu.Unlock()
	if already {
		return nil
	}
	s.signal()
	<-s.done
	if s.replication != nil { // the replica keeps the file
		s.db.records = false
		return s.Err()
	}
	return errors.Join(s.Err(), s.release())
}

// Size returns the bytes of the file. It may be called at any time.
func (s *Store) Size() int64 {
	info, err := os.Stat(s.path)
	if err != nil {
		return 0
	}
	return info.Size()
}

// Path returns where the file is.
func (s *Store) Path() string { return s.path }
