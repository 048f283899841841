package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
)

// replaceFile swaps a file in once it is whole, so that neither a reader nor a
// failure finds half of it. It keeps a symbolic link, the mode and the owner.
func replaceFile(path string, write func(io.Writer) error) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	fresh, err := os.CreateTemp(filepath.Dir(path), ".xbctl-*")
	if err != nil {
		return fmt.Errorf("%s cannot be written: %w", path, errors.Unwrap(err)) // without the temporary name
	}
	defer func() { _ = os.Remove(fresh.Name()) }() // gone already unless something failed

	fillErr := fill(fresh, path, write)
	closeErr := fresh.Close()
	if err := errors.Join(fillErr, closeErr); err != nil {
		return err
	}
	return os.Rename(fresh.Name(), path)
}

// fill writes a new file to the disk, with the mode and the owner of the one at path, if there is one.
func fill(fresh *os.File, path string, write func(io.Writer) error) error {
	if err := write(fresh); err != nil {
		return err
	}
	if old, err := os.Stat(path); err == nil {
		if err := fresh.Chmod(old.Mode().Perm()); err != nil {
			return err
		}
		if err := keepOwner(fresh, old); err != nil {
			return err
		}
	}
	return fresh.Sync()
}
