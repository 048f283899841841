package persistence

import (
	"context"
	"database/sql"
	"os"

	"github.com/xbroker/xbroker/qos"
)

// Purpose is why a copy is made. It is the suffix of the copy's file, beside the store.
type Purpose string

// The purposes.
const (
	ForBackup   Purpose = ".copy"
	ForReplicas Purpose = ".snapshot"
)

// Copy is a whole store file as of one moment. Closing it removes it.
type Copy struct {
	*os.File
	Size   int64
	remove func()
}

// Copy copies the store, with all changes made so far, while it goes on being
// written. There can be one copy at a time for each purpose.
func (s *Store) Copy(ctx context.Context, purpose Purpose) (*Copy, error) {
	_ = s.Commit().Wait() // a store that cannot be written is all the more worth saving
	return s.copy(ctx, purpose)
}

func (f *file) copy(ctx context.Context, purpose Purpose) (*Copy, error) {
	if _, busy := f.copying.LoadOrStore(purpose, true); busy {
		return nil, qos.ErrOverflow.Errorf("another backup is under way")
	}
	c := &Copy{remove: func() { f.removeCopy(purpose) }}
	if err := c.fill(ctx, f.pool, f.path+string(purpose)); err != nil {
		c.remove()
		return nil, qos.ErrStoreUnavailable.Errorf("the store cannot be copied: %v", err)
	}
	return c, nil
}

func (c *Copy) fill(ctx context.Context, from *sql.DB, path string) error {
	if _, err := createPrivate(path); err != nil {
		return err
	}
	// The writer has its own connection, so this runs on a second.
	if _, err := from.ExecContext(ctx, "VACUUM INTO ?", path); err != nil {
		return err
	}
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	c.Size = info.Size()
	c.File, err = os.Open(path)
	return err
}

// Close removes the copy.
func (c *Copy) Close() error {
	defer c.remove()
	return c.File.Close()
}

func (f *file) removeCopy(purpose Purpose) {
	_ = os.Remove(f.path + string(purpose)) // there may be none; one that stays fails the next copy
	f.copying.Delete(purpose)
}
