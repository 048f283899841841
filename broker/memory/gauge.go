package memory

import (
	"runtime"
	"runtime/metrics"
)

// Gauge measures the memory of a process.
type Gauge interface {
	// Used returns the bytes of all objects and stacks, garbage included.
	Used() int64
	// Live returns the same without garbage, as of the last collection.
	Live() int64
	// Collect returns once all garbage so far is gone.
	Collect()
}

// Process is the gauge of this process, which asks the Go runtime.
type Process struct{}

// Used implements [Gauge].
func (Process) Used() int64 { return withStacks("/memory/classes/heap/objects:bytes") }

// Live implements [Gauge].
func (Process) Live() int64 { return withStacks("/gc/heap/live:bytes") }

// Collect implements [Gauge].
func (Process) Collect() { runtime.GC() }

func withStacks(heapMetric string) int64 {
	samples := []metrics.Sample{{Name: heapMetric}, {Name: "/memory/classes/heap/stacks:bytes"}}
	metrics.Read(samples)
	return int64(samples[0].Value.Uint64() + samples[1].Value.Uint64())
}
