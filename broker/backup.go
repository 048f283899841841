package broker

import (
	"context"
	"sync"

	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

// backupChunkBytes is what one read of a backup returns.
const backupChunkBytes = 1 << 20

// backup is the copy of the store that a session is fetching.
type backup struct {
	mu    sync.Mutex
	owner *Session
	copy  *persistence.Copy
}

// BeginBackup copies the store, and returns the size. The copy lasts until it
// has been read to its end, or the session ends.
func (s *Session) BeginBackup(ctx context.Context) (int64, error) {
	b := s.broker
	if err := s.beginBackupCall(); err != nil {
		return 0, err
	}
	endWait, err := s.beginWait()
	if err != nil {
		return 0, err
	}
	defer endWait()
	GiveWaitNotice(ctx)
	b.backup.drop(s)
	copied, err := b.store.Copy(ctx, persistence.ForBackup)
	if err != nil {
		return 0, err
	}
	b.backup.mu.Lock()
	b.backup.owner, b.backup.copy = s, copied
	b.backup.mu.Unlock()
	if err := s.begin(); err != nil { // its end has come too early to drop the copy
		b.backup.drop(s)
		return 0, err
	}
	return copied.Size, nil
}

func (s *Session) beginBackupCall() error {
	if id := s.subscriber.Identity(); !id.IsUnrestricted() {
		return qos.ErrNotAuthorized.Errorf("a backup needs an administrator who may read all topics, which %q is not", id.Principal)
	}
	return s.begin()
}

// ReadBackup returns the bytes from an offset on, or some of them, and none at the end.
func (s *Session) ReadBackup(offset int64) ([]byte, error) {
	if err := s.beginBackupCall(); err != nil {
		return nil, err
	}
	held := &s.broker.backup
	held.mu.Lock()
	copied, isOwner := held.copy, held.owner == s
	held.mu.Unlock()
	if !isOwner || offset < 0 || offset > copied.Size {
		return nil, qos.ErrIllegalArgument.Errorf("the session has no backup with the offset %d", offset)
	} else if offset == copied.Size {
		held.drop(s)
		return nil, nil
	}
	chunk := make([]byte, min(backupChunkBytes, copied.Size-offset))
	if _, err := copied.ReadAt(chunk, offset); err != nil {
		return nil, qos.ErrStoreUnavailable.Errorf("the backup cannot be read: %v", err)
	}
	return chunk, nil
}

// drop removes the copy if it is that session's.
func (b *backup) drop(owner *Session) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.owner == owner {
		_ = b.copy.Close() // it was only read
		b.owner, b.copy = nil, nil
	}
}
