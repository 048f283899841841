package persistence

import "errors"

// Mark says how far a replica has come.
type Mark struct {
	// Cluster is the identity of the log, and Position that of the last record. Both are 0 at first.
	Cluster, Position int64
	// Imported is set if the cluster has begun from a single broker's store.
	Imported bool
	// Fingerprint tells the record at Position from any other that a log may have there. It is 0 if unknown.
	Fingerprint int64
}

// These counters hold a fingerprint, and the position that it belongs to.
// The second is needed since an earlier version moves the position, and leaves the fingerprint as it is.
const fingerprintCounter, fingerprintedCounter = "fingerprint", "fingerprinted"

func (db *database) putMark(mark Mark) error {
	return errors.Join(
		db.exec(putCounter, clusterCounter, mark.Cluster),
		db.exec(putCounter, positionCounter, mark.Position),
		db.putFingerprint(mark.Position, mark.Fingerprint),
		db.exec(putCounter, importedCounter, mark.Imported))
}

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

// markingLog stores the fingerprint of each record that a leader appends. Append runs inside
// the record's transaction, so the two are committed together.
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

// Mark reads the replica's mark.
func (r *Replica) Mark() (Mark, error) {
	cluster, clusterErr := r.db.counter(clusterCounter)
	position, positionErr := r.db.counter(positionCounter)
	imported, importedErr := r.db.counter(importedCounter)
	fingerprint, fingerprintErr := r.db.fingerprintAt(position)
	mark := Mark{Cluster: cluster, Position: position, Imported: imported != 0, Fingerprint: fingerprint}
	return mark, errors.Join(clusterErr, positionErr, importedErr, fingerprintErr)
}
