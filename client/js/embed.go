// Package js holds the JavaScript client, for the broker to serve.
//
// Its sources are the modules in src. "npm run build" joins them into xbroker.js, and derives xbroker.d.ts from that.
package js

import "embed"

// Files has xbroker.js.
//
//go:embed xbroker.js
var Files embed.FS
