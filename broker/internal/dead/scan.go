package dead

import (
	"cmp"
	"context"
	"slices"

	"github.com/xbroker/xbroker/qos"
)

// batchLetters is how many letters a scan reads at a time.
const batchLetters = 512

// visitor is called for each letter of a scan, which ends when it returns false or an error.
type visitor func(*Letter) (goOn bool, err error)

// scan visits the letters that are there when it begins, oldest first. The visitor may remove
// them. It fails while the store cannot be written, which would hide earlier removals.
func (k *Keeper) scan(ctx context.Context, visit visitor) error {
	lastID := k.newestID()
	if err := k.config.Store.Commit().Wait(); err != nil {
		return err
	}
	return k.scanCommitted(ctx, lastID, visit)
}

func (k *Keeper) newestID() int64 {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.lastID
}

// scanCommitted visits the letters up to lastID, without waiting for those that are on their way to the disk.
func (k *Keeper) scanCommitted(ctx context.Context, lastID int64, visit visitor) error {
	var afterID int64
	for ctx.Err() == nil {
		batch, err := k.readAfter(afterID, batchLetters)
		if err != nil {
			return err
		}
		if len(batch) == 0 {
			return nil
		}
		for i := range batch {
			if batch[i].ID > lastID {
				return nil
			}
			goOn, err := visit(&batch[i])
			if err != nil || !goOn {
				return err
			}
		}
		afterID = batch[len(batch)-1].ID
		k.config.Store.Pace()
	}
	return qos.ErrNoConnection.Errorf("the call was given up")
}

// readAfter returns up to limit letters, stored and transient, whose ids are above id, oldest first.
func (k *Keeper) readAfter(id int64, limit int) ([]Letter, error) {
	stored, err := k.config.Store.DeadAfter(id, limit)
	if err != nil {
		return nil, err
	}
	k.mu.Lock()
	letters := k.transient.after(id, limit)
	k.mu.Unlock()
	for _, d := range stored {
		letters = append(letters, Letter{Dead: d})
	}
	slices.SortFunc(letters, func(a, b Letter) int { return cmp.Compare(a.ID, b.ID) })
	return letters[:min(len(letters), limit)], nil
}
