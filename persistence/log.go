package persistence

import (
	"fmt"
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

// step is one statement of a record, with its arguments.
type step struct {
	_         struct{} `cbor:",toarray"`
	Statement statement
	Args      []any
}

// decoder takes whatever has been encoded. Its options are valid, so making it does not fail.
var decoder, _ = cbor.DecOptions{
	MaxArrayElements: math.MaxInt32,
	IntDec:           cbor.IntDecConvertSignedOrFail,
	UTF8:             cbor.UTF8DecodeInvalid,
}.DecMode()

// save commits a transaction. In a cluster the log takes it first, so the file is never ahead of the log.
func (s *Store) save(changes []change) error {
	if s.replication == nil {
		return s.db.transact(changes)
	}
	changes = append(slices.Clip(changes), s.replicate)
	err := s.db.transact(changes)
	if err != nil {
		s.replication.Abandon(err)
	}
	return err
}

// replicate is the last change of a transaction in a cluster. It appends what the others have done to the log.
func (s *Store) replicate(db *database) error {
	encoded, err := cbor.Marshal(record{Format: len(migrations), Steps: db.steps})
	if err != nil {
		return err
	}
	position, err := s.replication.Append(encoded)
	if err != nil {
		return err
	}
	return db.exec(putCounter, positionCounter, position)
}

// Advance appends an empty record, which moves the store's position to the end of the log.
func (s *Store) Advance() error {
	s.enqueue(func(*database) error { return nil })
	return s.Commit().Wait()
}

// decodeRecord returns the steps of the record at a position, if this version can run them. It accepts nil.
func decodeRecord(encoded []byte, position int64) ([]step, error) {
	if encoded == nil {
		return nil, nil
	}
	var r record
	if err := decoder.Unmarshal(encoded, &r); err != nil {
		return nil, fmt.Errorf("the record at %d: %w", position, err)
	}
	if r.Format > len(migrations) && len(r.Steps) > 0 {
		return nil, fmt.Errorf("the record at %d has format %d, and this xbroker reads up to %d; upgrade this node",
			position, r.Format, len(migrations))
	}
	for _, s := range r.Steps {
		if s.Statement < 0 || int(s.Statement) >= len(statements) {
			return nil, fmt.Errorf("the record at %d has the unknown statement %d", position, s.Statement)
		}
	}
	return r.Steps, nil
}
