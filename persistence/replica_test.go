package persistence

import (
	"errors"
	"path/filepath"
	"testing"
)

func TestAFingerprintIsUnknownOnceAnEarlierVersionHasMovedThePosition(t *testing.T) {
	replica := must(OpenReplica(filepath.Join(t.TempDir(), "replica.db")))
	markErr := replica.Apply(nil, Mark{Cluster: 1, Position: 5, Fingerprint: 77})
	before := must(replica.Mark())
	moveErr := replica.db.exec(putCounter, positionCounter, int64(6))
	after := must(replica.Mark())
	if err := errors.Join(markErr, moveErr, replica.Close()); err != nil {
		t.Fatal(err)
	}
	if before.Fingerprint != 77 || after.Fingerprint != 0 {
		t.Errorf("the marks are %v and %v", before, after)
	}
}
