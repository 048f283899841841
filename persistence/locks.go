package persistence

import "github.com/xbroker/xbroker/qos"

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

// PutFence stores a number that no lock's sequence exceeds.
func (s *Store) PutFence(ceiling int64) {
	s.enqueue(func(db *database) error { return db.exec(putCounter, fenceCounter, ceiling) })
}

func (db *database) locks() (all []Lock, err error) {
	var l Lock
	err = db.each("SELECT name, login, session_id, sequence, scope FROM locks", nil, []any{&l.Name, &l.Owner.Login, &l.Owner.ID, &l.Sequence, &l.Scope},
		func() error { all = append(all, l); return nil })
	return all, err
}
