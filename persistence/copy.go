package persistence

import (
	"context"
	"os"

	"github.com/xbroker/xbroker/qos"
)

// copySuffix names the file beside the store in which a copy is made.
const copySuffix = ".copy"

// Copy is a whole store file as of one moment. Closing it removes it.
type Copy struct {
	*os.File
	Size  int64
	store *Store
}

// Copy copies the store, with all changes made so far, while it goes on being
// written. There can be one copy at a time.
func (s *Store) Copy(ctx context.Context) (*Copy, error) {
	if !s.copying.CompareAndSwap(false, true) {
		return nil, qos.ErrOverflow.Errorf("another backup is under way")
	}
	_ = s.Commit().Wait() // a store that cannot be written is all the more worth saving
	c, err := s.copyTo(ctx, s.path+copySuffix)
	if err != nil {
		s.removeCopy()
		return nil, qos.ErrStoreUnavailable.Errorf("the store cannot be copied: %v", err)
	}
	return c, nil
}

func (s *Store) copyTo(ctx context.Context, path string) (*Copy, error) {
	if _, err := createPrivate(path); err != nil {
		return nil, err
	}
	// The writer has its own connection, so this runs on a second.
	if _, err := s.pool.ExecContext(ctx, "VACUUM INTO ?", path); err != nil {
		return nil, err
	}
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	file, err := os.Open(path)
	return &Copy{file, info.Size(), s}, err
}

// Close removes the copy.
func (c *Copy) Close() error {
	defer c.store.removeCopy()
	return c.File.Close()
}

func (s *Store) removeCopy() {
	_ = os.Remove(s.path + copySuffix) // there may be none; one that stays fails the next copy
	s.copying.Store(false)
}
