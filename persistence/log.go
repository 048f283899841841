package persistence

import (
	"math"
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
