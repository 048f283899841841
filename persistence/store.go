// Package persistence keeps the broker's durable state in one SQLite file.
//
// A method that changes the store only queues the change. One writer applies
// the changes in that order and commits whatever is waiting as one transaction,
// so after a crash the file holds a prefix of them. [Store.Commit] tells when
// the changes so far are on disk.
package persistence

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/gofrs/flock"
	_ "github.com/mattn/go-sqlite3" // the driver
)

// Store is an open database. Its methods are safe for concurrent use.
type Store struct {
	log     *slog.Logger
	path    string
	copying atomic.Bool
	lock    *flock.Flock
	pool    *sql.DB
	// db belongs to the writer, as does what the disk has not taken yet.
	db      *database
	unsaved batch

	mu sync.Mutex
	// waiting collects the next transaction.
	waiting *Commit
	closed  bool
	failure atomic.Pointer[error]
	wake    chan struct{}
	done    chan struct{}
}

// Open opens or creates the store at path. It leaves a file untouched that is
// damaged, of a newer format, of another program, or in use by another broker.
func Open(path string, log *slog.Logger) (*Store, error) {
	s := &Store{log: log, waiting: newCommit(), wake: make(chan struct{}, 1), done: make(chan struct{})}
	if err := s.open(path); err != nil {
		return nil, errors.Join(fmt.Errorf("the store %s: %w", path, err), s.release())
	}
	go s.write()
	return s, nil
}

func (s *Store) open(path string) error {
	path, err := createPrivate(path)
	if err != nil {
		return err
	}
	// The lock has a file of its own: closing any descriptor of the database
	// would drop the locks that SQLite holds on it.
	s.lock = flock.New(path + ".lock")
	if locked, err := s.lock.TryLock(); err != nil {
		return err
	} else if !locked {
		return errors.New("another broker is using it; stop that one, or set persistence.file")
	}
	s.path = path
	s.removeCopy()
	dsn := url.URL{Scheme: "file", Path: filepath.ToSlash(path), RawQuery: "_synchronous=FULL&_mutex=no"}
	if s.pool, err = sql.Open("sqlite3", dsn.String()); err != nil {
		return err
	}
	conn, err := s.pool.Conn(context.Background())
	if err != nil {
		return err
	}
	s.db = &database{conn: conn, statements: make(map[string]*sql.Stmt)}
	return s.db.setUp()
}

// createPrivate makes sure that the file exists, and returns its real path.
// SQLite gives its side files the mode of this one.
func createPrivate(path string) (string, error) {
	file, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if err == nil {
		err = file.Close()
	}
	if err != nil && !errors.Is(err, os.ErrExist) {
		return "", err
	}
	if path, err = filepath.EvalSymlinks(path); err != nil {
		return "", err
	}
	return filepath.Abs(path)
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
	return errors.Join(s.Err(), s.release())
}

func (s *Store) release() (err error) {
	if s.db != nil {
		err = s.db.close()
	}
	if s.pool != nil {
		err = errors.Join(err, s.pool.Close())
	}
	if s.lock != nil {
		err = errors.Join(err, s.lock.Close())
	}
	return err
}
