package persistence

import (
	"database/sql"

	"github.com/xbroker/xbroker/qos"
)

// Lock is a lock that a stored session holds.
type Lock struct {
	Name     string
	Owner    qos.SessionName
	Sequence int64
	Scope    qos.LockScope
}

// PutLock adds or replaces a lock.
func (s *Store) PutLock(l Lock) {
	s.enqueue(func(db *database) error {
		return db.exec(putLock, l.Name, l.Owner.Login, l.Owner.ID, l.Sequence, string(l.Scope))
	})
}

// DeleteLock removes a lock, if it is stored.
func (s *Store) DeleteLock(name string) {
	s.enqueue(func(db *database) error { return db.exec(deleteLock, name) })
}

// Locks visits the locks.
func (s *Store) Locks(visit func(Lock)) error {
	return visitAll(s.readers, "SELECT name, login, session_id, sequence, scope FROM locks", scanLock, visit)
}

func scanLock(rows *sql.Rows) (l Lock, err error) {
	err = rows.Scan(&l.Name, &l.Owner.Login, &l.Owner.ID, &l.Sequence, &l.Scope)
	return l, err
}
