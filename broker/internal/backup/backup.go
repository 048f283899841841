// Package backup holds the copy of the store that an administrator's session is fetching.
package backup

import (
	"context"
	"sync"

	"github.com/xbroker/xbroker/broker/internal/session"
	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/qos"
)

// chunkBytes is what one read returns.
const chunkBytes = 1 << 20

// Holder has at most one copy, since the store makes no second while there is one.
// The zero value has none, and its methods are safe for concurrent use.
type Holder struct {
	mu    sync.Mutex
	owner *session.Session
	copy  *persistence.Copy
}

// Begin copies the store for a session, in place of any earlier copy of that session, and returns the size.
func (h *Holder) Begin(ctx context.Context, store *persistence.Store, owner *session.Session) (int64, error) {
	h.Drop(owner)
	copied, err := store.Copy(ctx, persistence.ForBackup)
	if err != nil {
		return 0, err
	}
	h.mu.Lock()
	h.owner = owner
	h.copy = copied
	h.mu.Unlock()
	if err := owner.Begin(); err != nil { // its end has come too early to drop the copy
		h.Drop(owner)
		return 0, err
	}
	return copied.Size, nil
}

// Read returns the bytes from an offset on, or some of them. At the end it returns none, and drops the copy.
func (h *Holder) Read(owner *session.Session, offset int64) ([]byte, error) {
	copied := h.copyOf(owner)
	if copied == nil || offset < 0 || offset > copied.Size {
		return nil, qos.ErrIllegalArgument.Errorf("the session has no backup with the offset %d", offset)
	}
	if offset == copied.Size {
		h.Drop(owner)
		return nil, nil
	}
	chunk := make([]byte, min(chunkBytes, copied.Size-offset))
	if _, err := copied.ReadAt(chunk, offset); err != nil {
		return nil, qos.ErrStoreUnavailable.Errorf("the backup cannot be read: %v", err)
	}
	return chunk, nil
}

func (h *Holder) copyOf(owner *session.Session) *persistence.Copy {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.owner != owner {
		return nil
	}
	return h.copy
}

// Drop removes the copy if it is that session's.
func (h *Holder) Drop(owner *session.Session) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.owner == owner {
		h.drop()
	}
}

// Close removes the copy, whoever's it is.
func (h *Holder) Close() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.drop()
}

func (h *Holder) drop() {
	if h.copy != nil {
		_ = h.copy.Close() // it was only read
	}
	h.owner = nil
	h.copy = nil
}
