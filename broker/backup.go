package broker

import (
	"context"

	"github.com/xbroker/xbroker/qos"
)

// BeginBackup copies the store, and returns the size. The copy lasts until it
// has been read to its end, or the session ends.
func (s *Session) BeginBackup(ctx context.Context) (int64, error) {
	if err := s.beginBackupCall(); err != nil {
		return 0, err
	}
	endWait, err := s.beginWait(ctx)
	if err != nil {
		return 0, err
	}
	defer endWait()
	return s.broker.backup.Begin(ctx, s.broker.store, s.state)
}

// ReadBackup returns the bytes from an offset on, or some of them, and none at the end.
func (s *Session) ReadBackup(offset int64) ([]byte, error) {
	if err := s.beginBackupCall(); err != nil {
		return nil, err
	}
	return s.broker.backup.Read(s.state, offset)
}

func (s *Session) beginBackupCall() error {
	id := s.state.Identity()
	if !id.IsUnrestricted() {
		const text = "a backup needs an administrator who may read all topics, which %q is not"
		return qos.ErrNotAuthorized.Errorf(text, id.Principal)
	}
	return s.state.Begin()
}
