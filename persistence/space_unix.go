//go:build linux || darwin || freebsd

package persistence

import "golang.org/x/sys/unix"

// freeBytes returns what an ordinary user may still write to the file system of a folder.
func freeBytes(dir string) (free int64, known bool) {
	var stat unix.Statfs_t
	if unix.Statfs(dir, &stat) != nil {
		return 0, false
	}
	return int64(stat.Bavail) * int64(stat.Bsize), true //nolint:unconvert // the types differ between systems
}
