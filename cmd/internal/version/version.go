// Package version names the build of the commands.
package version

import "runtime/debug"

// String returns the version that the Go tool recorded, and that of Go.
func String() string {
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return "(unknown)"
	}
	return info.Main.Version + " " + info.GoVersion
}
