package persistence

import (
	"log/slog"
	"os"
	"path/filepath"
	"testing"
)

func TestAnImportReadsTheWriteAheadLogAndLeavesTheOldClusterBehind(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	live := filepath.Join(t.TempDir(), "store.db")
	s, err := Open(live, slog.New(slog.DiscardHandler))
	check(err)
	s.PutFence(42)
	s.PutMember("ash", "{}")
	check(s.Commit().Wait())

	// These files are as a crash would leave them.
	source, target := t.TempDir(), t.TempDir()
	crashed := filepath.Join(source, "store.db")
	check(copyDatabase(t.Context(), live, crashed))
	check(s.Close())
	check(os.Chmod(source, 0o500))
	t.Cleanup(func() { _ = os.Chmod(source, 0o700) })

	copied, err := CopyOf(t.Context(), crashed, target)
	check(err)
	replica, err := OpenReplica(filepath.Join(t.TempDir(), "replica.db"))
	check(err)
	check(replica.Replace(copied, nil))
	check(copied.Close())
	fence, err := replica.db.counter(fenceCounter)
	check(err)
	members, err := replica.Members()
	check(err)
	check(replica.Close())
	if fence != 42 || len(members) > 0 {
		t.Errorf("the copy has the fence %d and the members %v", fence, members)
	}
	for dir, want := range map[string]int{source: 2, target: 0} {
		files, err := os.ReadDir(dir)
		check(err)
		if len(files) != want {
			t.Errorf("%s has %v", dir, files)
		}
	}
}
