package qos

import (
	"iter"
	"strings"
)

// CleanPath drops the slashes around the path of a request, a lock or a topic.
func CleanPath(path string) string { return strings.Trim(path, "/") }

// Prefixes yields a clean path, and then each shorter one by whole segments, down to "".
func Prefixes(path string) iter.Seq[string] {
	return func(yield func(string) bool) {
		prefix := CleanPath(path)
		for yield(prefix) && prefix != "" {
			lastSlash := strings.LastIndexByte(prefix, '/')
			prefix = prefix[:max(lastSlash, 0)]
		}
	}
}
