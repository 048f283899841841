//go:build unix

package main

import (
	"io/fs"
	"os"
	"syscall"
)

// keepOwner keeps a file readable for the broker when root edits it.
func keepOwner(fresh *os.File, old fs.FileInfo) error {
	owner := old.Sys().(*syscall.Stat_t)
	return fresh.Chown(int(owner.Uid), int(owner.Gid))
}
