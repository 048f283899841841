package main

import (
	"os"
	"runtime/debug"
)

const (
	// ballastBytes lets that much more garbage collect between two collections. A
	// broker that holds little would otherwise run hundreds a second, at a third of
	// its speed.
	ballastBytes = 16 << 20
	// ballastShare keeps the ballast to a small part of a small budget, against which it counts.
	ballastShare = 64
)

// tuneCollector has garbage collected before it takes the process far beyond its budget of memory,
// which is 0 for none. It returns memory to keep alive, which is never touched and so is not resident.
// What an operator has tuned stays as it is.
func tuneCollector(budget int64) (ballast []byte) {
	if os.Getenv("GOMEMLIMIT") != "" {
		return nil
	}
	size := int64(ballastBytes)
	if budget > 0 {
		debug.SetMemoryLimit(budget + budget/10)
		size = min(size, budget/ballastShare)
	}
	if os.Getenv("GOGC") != "" {
		return nil
	}
	return make([]byte, size)
}
