package persistence

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
)

// clusterTables have the rows that mean nothing outside the cluster that has written them.
var clusterTables = []string{"handover", "calls", "members"}

// CopyOf copies another store into a folder, for a cluster to begin from. It leaves out what
// belongs to the cluster that the store may come from. It only reads the original's files,
// since SQLite would make more beside them, so no broker may be using them.
func CopyOf(ctx context.Context, path, dir string) (*Copy, error) {
	scratch := filepath.Join(dir, "import")
	removeDatabase(scratch)
	defer removeDatabase(scratch)
	if err := copyDatabase(ctx, path, scratch); err != nil {
		return nil, err
	}
	// What cannot be opened must not reach the other nodes.
	f, err := openFile(scratch, syncNormal)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	defer func() { _ = f.release() }() // it is removed anyway
	if err := f.db.checkAll(); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	for _, table := range clusterTables {
		if _, err := f.db.run("DELETE FROM " + table); err != nil {
			return nil, err
		}
	}
	return f.copy(ctx, ForReplicas)
}

// copyDatabase copies a store's file, and the write-ahead log that a crash has left beside it.
func copyDatabase(ctx context.Context, from, to string) error {
	from, err := filepath.EvalSymlinks(from)
	if err != nil {
		return err
	}
	before := versionOf(from)
	if err := copyFile(ctx, from, to); err != nil {
		return err
	}
	if err := copyFile(ctx, from+"-wal", to+"-wal"); err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	if versionOf(from) != before {
		return fmt.Errorf("%s has changed while it was read; stop its broker, or import a backup", from)
	}
	return nil
}

// versionOf returns a text that changes when a store is written.
func versionOf(path string) (version string) {
	for _, name := range []string{path, path + "-wal"} {
		if info, err := os.Stat(name); err == nil {
			version += fmt.Sprintln(info.Size(), info.ModTime().UnixNano())
		}
	}
	return version
}

func copyFile(ctx context.Context, from, to string) error {
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer func() { _ = source.Close() }() // it was only read
	target, err := os.OpenFile(to, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	const stepBytes = 16 << 20
	for err == nil && ctx.Err() == nil {
		_, err = io.CopyN(target, source, stepBytes)
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return errors.Join(err, ctx.Err(), target.Close())
}
