package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
)

// replaceFile swaps a file in once it is whole, so that neither a reader nor a
// failure finds half of it. It keeps a link, the mode and the owner.
func replaceFile(path string, write func(io.Writer) error) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	fresh, err := os.CreateTemp(filepath.Dir(path), ".xbctl-*")
	if err != nil {
		return fmt.Errorf("%s cannot be written: %w", path, errors.Unwrap(err)) // without the temporary name
	}
	defer func() { _ = os.Remove(fresh.Name()) }() // gone already unless something failed
	err = write(fresh)
	if old, statErr := os.Stat(path); statErr == nil {
		err = errors.Join(err, fresh.Chmod(old.Mode().Perm()), keepOwner(fresh, old))
	}
	if err = errors.Join(err, fresh.Sync(), fresh.Close()); err != nil {
		return err
	}
	return os.Rename(fresh.Name(), path)
}
