// Package js holds the JavaScript client, for the broker to serve.
package js

import "embed"

// Files has xbroker.js.
//
//go:embed xbroker.js
var Files embed.FS
