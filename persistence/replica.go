package persistence

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
)

// Replica is one node's copy of a cluster's store, for one goroutine. It is not
// synced, since the log has whatever it loses.
type Replica struct{ *file }

// Mark says how far a replica has come.
type Mark struct {
	// Cluster is the identity of the log, and Position that of the last record. Both are 0 at first.
	Cluster, Position int64
	// Imported is set if the cluster has begun from a single broker's store.
	Imported bool
	// Fingerprint tells the record at Position from any other that a log may have there. It is 0 if unknown.
	Fingerprint int64
}

// An earlier version moves the position and leaves the fingerprint, so that is stored with the position that it is of.
const fingerprintCounter, fingerprintedCounter = "fingerprint", "fingerprinted"

func (db *database) putFingerprint(position, fingerprint int64) error {
	if err := db.exec(putCounter, fingerprintCounter, fingerprint); err != nil {
		return err
	}
	return db.exec(putCounter, fingerprintedCounter, position)
}

// fingerprintAt returns 0 if the stored one is of another position.
func (db *database) fingerprintAt(position int64) (int64, error) {
	fingerprinted, err := db.counter(fingerprintedCounter)
	if err != nil || fingerprinted != position {
		return 0, err
	}
	return db.counter(fingerprintCounter)
}

// FingerprintLog is a [Log] that can tell the fingerprints of the records that it has appended.
type FingerprintLog interface {
	Log
	Fingerprint(position int64) int64
}

// markingLog keeps a leader's fingerprint. A store appends within its transaction, which so takes that in too.
type markingLog struct {
	FingerprintLog
	db *database
}

func (l markingLog) Append(record []byte) (int64, error) {
	position, err := l.FingerprintLog.Append(record)
	if err != nil {
		return 0, err
	}
	return position, l.db.putFingerprint(position, l.Fingerprint(position))
}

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

// Lead returns a store that writes to the log and the replica, which must rest until that is closed.
func (r *Replica) Lead(replication Log, log *slog.Logger) *Store {
	if l, hasFingerprints := replication.(FingerprintLog); hasFingerprints {
		replication = markingLog{l, r.db}
	}
	return r.start(log, replication)
}

// Mark reads the replica's mark.
func (r *Replica) Mark() (Mark, error) {
	cluster, clusterErr := r.db.counter(clusterCounter)
	position, positionErr := r.db.counter(positionCounter)
	imported, importedErr := r.db.counter(importedCounter)
	fingerprint, fingerprintErr := r.db.fingerprintAt(position)
	mark := Mark{Cluster: cluster, Position: position, Imported: imported != 0, Fingerprint: fingerprint}
	return mark, errors.Join(clusterErr, positionErr, importedErr, fingerprintErr)
}

// IsEmpty reports whether there is no topic, message or session.
func (r *Replica) IsEmpty() (empty bool, err error) {
	err = r.db.value("SELECT NOT EXISTS (SELECT 1 FROM topics UNION ALL SELECT 1 FROM messages UNION ALL SELECT 1 FROM sessions)", &empty)
	return empty, err
}

// Apply runs a record, if there is one, and sets the mark.
func (r *Replica) Apply(encoded []byte, mark Mark) error {
	changes := record{Format: len(migrations)}
	if encoded != nil {
		if err := decoder.Unmarshal(encoded, &changes); err != nil {
			return fmt.Errorf("the record at %d: %w", mark.Position, err)
		}
	}
	if changes.Format > len(migrations) && len(changes.Steps) > 0 {
		return fmt.Errorf("the record at %d has format %d, and this xbroker reads up to %d; upgrade this node",
			mark.Position, changes.Format, len(migrations))
	}
	run := func(db *database) error {
		for _, s := range changes.Steps {
			if s.Statement < 0 || int(s.Statement) >= len(statements) {
				return fmt.Errorf("the record at %d has the unknown statement %d", mark.Position, s.Statement)
			}
			if err := db.exec(s.Statement, s.Args...); err != nil {
				return err
			}
		}
		return nil
	}
	setMark := func(db *database) error {
		return errors.Join(
			db.exec(putCounter, clusterCounter, mark.Cluster),
			db.exec(putCounter, positionCounter, mark.Position),
			db.putFingerprint(mark.Position, mark.Fingerprint),
			db.exec(putCounter, importedCounter, mark.Imported))
	}
	return r.db.transact([]change{run, setMark})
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

func receive(path string, from io.Reader, mark *Mark) error {
	removeDatabase(path)
	raw, err := os.OpenFile(path, os.O_CREATE|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(raw, from)
	if err = errors.Join(err, raw.Sync(), raw.Close()); err != nil {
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
