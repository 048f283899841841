package persistence

import (
	"errors"
	"io"
	"log/slog"
	"os"
)

// Replica is one node's copy of a cluster's store, for one goroutine. It is not
// synced, since the log has whatever it loses.
type Replica struct{ *file }

// OpenReplica opens or creates a replica, with the checks of [Open].
func OpenReplica(path string) (*Replica, error) {
	f, err := openFile(path, syncNormal)
	if err != nil {
		return nil, err
	}
	return &Replica{f}, nil
}

// Close closes the file.
func (r *Replica) Close() error { return r.release() }

// Lead returns a store that writes to the log and to the replica. The replica must not be used until that is closed.
func (r *Replica) Lead(replication Log, log *slog.Logger) *Store {
	if l, hasFingerprints := replication.(FingerprintLog); hasFingerprints {
		replication = markingLog{FingerprintLog: l, db: r.db}
	}
	return r.start(log, replication)
}

// IsEmpty reports whether there is no topic, message or session.
func (r *Replica) IsEmpty() (empty bool, err error) {
	const query = `SELECT NOT EXISTS (
		SELECT 1 FROM topics UNION ALL SELECT 1 FROM messages UNION ALL SELECT 1 FROM sessions)`
	err = r.db.value(query, &empty)
	return empty, err
}

// Apply runs a record, if there is one, and sets the mark.
func (r *Replica) Apply(encoded []byte, mark Mark) error {
	steps, err := decodeRecord(encoded, mark.Position)
	if err != nil {
		return err
	}
	apply := func(db *database) error {
		for _, s := range steps {
			if err := db.exec(s.Statement, s.Args...); err != nil {
				return err
			}
		}
		return db.putMark(mark)
	}
	return r.db.transact([]change{apply})
}

// Shrink gives some free pages back to the file system, if that is due.
func (r *Replica) Shrink() error {
	_, err := r.db.shrink()
	return err
}

// Replace puts the bytes of a [Copy] in place of the replica, with a new mark if one is given.
// After a crash there is either the old or the new.
func (r *Replica) Replace(from io.Reader, mark *Mark) error {
	incoming := r.path + ".incoming"
	defer removeDatabase(incoming)
	if err := receive(incoming, from, mark); err != nil {
		return err
	}
	path := r.path
	if err := r.release(); err != nil { // which leaves no side file that belongs to the old one
		return err
	}
	r.file = new(file)
	return errors.Join(os.Rename(incoming, path), r.open(path, syncNormal))
}

// receive writes a copy to a file, checks all of it, and gives it the mark if there is one.
func receive(path string, from io.Reader, mark *Mark) error {
	removeDatabase(path)
	raw, err := os.OpenFile(path, os.O_CREATE|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(raw, from)
	if err := errors.Join(err, raw.Sync(), raw.Close()); err != nil {
		return err
	}
	checked, err := OpenReplica(path)
	if err != nil {
		return err
	}
	err = checked.db.checkAll()
	if err == nil && mark != nil {
		err = checked.Apply(nil, *mark)
	}
	return errors.Join(err, checked.Close())
}

func removeDatabase(path string) {
	for _, suffix := range []string{"", "-wal", "-shm", ".lock"} {
		_ = os.Remove(path + suffix) // most are not there
	}
}
