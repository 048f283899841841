package main

import "os"

// ballastBytes lets that much more garbage collect between two collections. A
// broker that holds little would otherwise run hundreds a second, at a third of
// its speed.
const ballastBytes = 16 << 20

// newBallast returns memory to keep alive. It is never touched, so it is not
// resident. An operator who tunes the collector gets none.
func newBallast() []byte {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return nil
	}
	return make([]byte, ballastBytes)
}
