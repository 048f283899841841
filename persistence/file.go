package persistence

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"sync"

	"github.com/gofrs/flock"
)

// SQLite's settings of synchronous. Both keep the file whole; only FULL keeps each commit through a loss of power.
const syncNormal, syncFull = 1, 2

// file is a database that this process alone has open.
type file struct {
	// formerFormat is what the file had when it was opened, and 0 for a new one.
	formerFormat int
	path         string
	lock         *flock.Flock
	pool         *sql.DB
	db           *database
	readers      *readers
	// copying has the purposes for which there is a copy.
	copying sync.Map
}

func openFile(path string, synchronous int) (*file, error) {
	if errNoDriver != nil {
		return nil, errNoDriver
	}
	f := new(file)
	if err := f.open(path, synchronous); err != nil {
		return nil, errors.Join(fmt.Errorf("the store %s: %w", path, err), f.release())
	}
	return f, nil
}

// open locks the file, checks it, and brings it to the present format. After an error the caller releases it.
func (f *file) open(path string, synchronous int) error {
	path, err := createPrivate(path)
	if err != nil {
		return err
	}
	// The lock has a file of its own: closing any descriptor of the database
	// would drop the locks that SQLite holds on it.
	f.lock = flock.New(path + ".lock")
	locked, err := f.lock.TryLock()
	if err != nil {
		return err
	}
	if !locked {
		return errors.New("another broker is using it; stop that one, or set persistence.file")
	}
	f.path = path
	f.removeCopy(ForBackup)
	f.removeCopy(ForReplicas)
	format, err := inspect(path)
	if err != nil {
		return err
	}
	if err := f.connect(fmt.Sprintf("_synchronous=%d&_mutex=no", synchronous)); err != nil {
		return err
	}
	if err := f.db.setUp(format, synchronous); err != nil {
		return err
	}
	f.formerFormat = format
	f.readers, err = openReaders(path)
	return err
}

// inspect checks a file without changing it, and returns its format.
func inspect(path string) (format int, err error) {
	// Writing lets SQLite undo a creation that was cut short. But as such a connection closes, it moves
	// the write-ahead log of a crash into the file, which must not happen to one that is refused.
	mode := "mode=rw"
	if wal, err := os.Stat(path + "-wal"); err == nil && wal.Size() > 0 {
		mode = "mode=ro"
	}
	f := &file{path: path}
	err = f.connect(mode)
	if err == nil {
		format, err = f.db.format()
	}
	return format, errors.Join(err, f.release())
}

// connect opens the connection that writes.
func (f *file) connect(options string) error {
	pool, err := openPool(f.path, options)
	if err != nil {
		return err
	}
	f.pool = pool
	conn, err := pool.Conn(context.Background())
	if err != nil {
		return err
	}
	f.db = &database{conn: conn, statements: make(map[string]*sql.Stmt)}
	return nil
}

func openPool(path, options string) (*sql.DB, error) {
	source := url.URL{Scheme: "file", Path: filepath.ToSlash(path), RawQuery: options}
	return sql.Open("sqlite3", source.String())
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
	path, err = filepath.EvalSymlinks(path)
	if err != nil {
		return "", err
	}
	return filepath.Abs(path)
}

// release closes whatever has been opened.
func (f *file) release() (err error) {
	if f.readers != nil { // first, so that the writer is the last to close, and empties the log
		err = f.readers.close()
	}
	if f.db != nil {
		err = errors.Join(err, f.db.close())
	}
	if f.pool != nil {
		err = errors.Join(err, f.pool.Close())
	}
	if f.lock != nil {
		err = errors.Join(err, f.lock.Close())
	}
	return err
}
