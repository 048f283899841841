//go:build cgo

package persistence

import _ "github.com/mattn/go-sqlite3" // the driver

// errNoDriver says why no store can be opened.
var errNoDriver error
