package persistence

import (
	"database/sql"
	"fmt"
	"path/filepath"
	"time"
)

const (
	// sparePages stay in the file for reuse.
	sparePages = 256
	// shrinkPages bounds one round of shrinking, which holds up the commits.
	shrinkPages = 1024
	// shrinkRest is how many times its own length a round waits for the next.
	shrinkRest = 4
)

// shrink gives free pages back to the file system, if a round is due, and reports whether
// none are left. It is called between transactions, so that the file shrinks under load too.
func (db *database) shrink() (isSettled bool, err error) {
	began := time.Now()
	if began.Before(db.shrinkAt) {
		return false, nil
	}
	db.shrinkAt = began.Add(restInterval)
	var free int
	if err := db.value("PRAGMA freelist_count", &free); err != nil {
		return false, err
	}
	if free <= sparePages {
		return true, nil
	}
	// It frees a page for each row that is read.
	vacuum := fmt.Sprintf("PRAGMA incremental_vacuum(%d)", shrinkPages)
	if err := db.each(vacuum, nil, func(*sql.Rows) error { return nil }); err != nil {
		return false, err
	}
	// The file itself only shrinks at a checkpoint.
	if err := db.script("PRAGMA wal_checkpoint(PASSIVE)"); err != nil {
		return false, err
	}
	if free > shrinkPages {
		db.shrinkAt = time.Now().Add(shrinkRest * time.Since(began))
	}
	return false, nil
}

// FreeBytes returns the room on the store's disk, less what is waiting to be
// written there. It reports false if the system does not tell.
func (s *Store) FreeBytes() (free int64, known bool) {
	free, known = freeBytes(filepath.Dir(s.path))
	return free - s.backlog.Load(), known
}
