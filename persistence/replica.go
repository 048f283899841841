package persistence

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"os"
	"slices"

	"github.com/fxamacker/cbor/v2"
)

// Log is where a cluster keeps its transactions, in order and on several disks.
type Log interface {
	// Append returns once a record is safe, with its rising position.
	Append(record []byte) (position int64, err error)
	// Abandon says that the store has failed. No later Append may succeed.
	Abandon(cause error)
}

// record is one transaction. Replicas that run the same records hold the same rows.
type record struct {
	_      struct{} `cbor:",toarray"`
	Format int
	Steps  []step
}

type step struct {
	_         struct{} `cbor:",toarray"`
	Statement statement
	Args      []any
}

// decoder takes whatever has been encoded. Its options are valid.
var decoder, _ = cbor.DecOptions{MaxArrayElements: math.MaxInt32, IntDec: cbor.IntDecConvertSignedOrFail, UTF8: cbor.UTF8DecodeInvalid}.DecMode()

// save commits a transaction. In a cluster the log takes it first, so the file is never ahead of the log.
func (s *Store) save(changes []change) error {
	if s.replication == nil {
		return s.db.transact(changes)
	}
	err := s.db.transact(append(slices.Clip(changes), func(db *database) error {
		encoded, err := cbor.Marshal(record{Format: len(migrations), Steps: db.steps})
		if err != nil {
			return err
		}
		position, err := s.replication.Append(encoded)
		if err != nil {
			return err
		}
		return db.exec(putCounter, positionCounter, position)
	}))
	if err != nil {
		s.replication.Abandon(err)
	}
	return err
}

// Advance appends an empty record, which moves the store's position to the end of the log.
func (s *Store) Advance() error {
	s.enqueue(func(*database) error { return nil })
	return s.Commit().Wait()
}

// Replica is one node's copy of a cluster's store, for one goroutine. It is not
// synced, since the log has whatever it loses.
type Replica struct{ *file }

// Mark says how far a replica has come.
type Mark struct {
	// Cluster is the identity of the log, and Position that of the last record. Both are 0 at first.
	Cluster, Position int64
	// Imported is set if the cluster has begun from a single broker's store.
	Imported bool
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
func (r *Replica) Lead(replication Log, log *slog.Logger) *Store { return r.start(log, replication) }

// Mark reads the replica's mark.
func (r *Replica) Mark() (Mark, error) {
	cluster, clusterErr := r.db.counter(clusterCounter)
	position, positionErr := r.db.counter(positionCounter)
	imported, importedErr := r.db.counter(importedCounter)
	return Mark{cluster, position, imported != 0}, errors.Join(clusterErr, positionErr, importedErr)
}

// IsEmpty reports whether there is no topic, message or session.
func (r *Replica) IsEmpty() (empty bool, err error) {
	err = r.db.value("SELECT NOT EXISTS (SELECT 1 FROM topics UNION ALL SELECT 1 FROM messages UNION ALL SELECT 1 FROM sessions)", &empty)
	return empty, err
}

// Size returns the bytes of the file. It may be called at any time.
func (s *Store) Size() int64 {
	info, err := os.Stat(s.path)
	if err != nil {
		return 0
	}
	return info.Size()
}

// Apply runs a record, if there is one, and sets the mark.
func (r *Replica) Apply(encoded []byte, mark Mark) error {
	changes := record{Format: len(migrations)}
	if encoded != nil {
		if err := decoder.Unmarshal(encoded, &changes); err != nil {
			return fmt.Errorf("the record at %d: %w", mark.Position, err)
		}
	}
	return r.db.transact([]change{func(db *database) error {
		for _, s := range changes.Steps {
			if changes.Format != len(migrations) || s.Statement < 0 || int(s.Statement) >= len(statements) {
				return fmt.Errorf("the record at %d is of another version of xbroker, with format %d", mark.Position, changes.Format)
			} else if err := db.exec(s.Statement, s.Args...); err != nil {
				return err
			}
		}
		return errors.Join(db.exec(putCounter, clusterCounter, mark.Cluster), db.exec(putCounter, positionCounter, mark.Position),
			db.exec(putCounter, importedCounter, mark.Imported))
	}})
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
	} else if mark != nil {
		err = checked.Apply(nil, *mark)
	}
	return errors.Join(err, checked.Close())
}

func removeDatabase(path string) {
	for _, suffix := range []string{"", "-wal", "-shm", ".lock"} {
		_ = os.Remove(path + suffix) // most are not there
	}
}
