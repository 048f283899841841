//go:build !cgo

package persistence

import "errors"

var errNoDriver = errors.New("this xbroker was built without cgo, which SQLite needs; " +
	"install a C compiler, and build it again with CGO_ENABLED=1")
