package config

import (
	"strings"
	"sync"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

const (
	// minMemory is the least budget in which a broker can work.
	minMemory = 32 << 20
	// assumedMemory stands in for the memory of a system that does not tell.
	assumedMemory = 4 << 30
	// halfOfMemory is how the default budget is written.
	halfOfMemory = "half"
)

// defaultMemory returns half of what the machine or the container has.
var defaultMemory = sync.OnceValue(func() int64 {
	total, err := memlimit.FromSystem()
	if err != nil {
		total = assumedMemory
	}
	if contained, err := memlimit.FromCgroup(); err == nil {
		total = min(total, contained)
	}
	const mib = 1 << 20
	half := int64(total/2) / mib * mib
	return max(half, minMemory)
})

// budget is a size of memory, which may be none, or the default by its name.
func budget(field *int64) value {
	v := size(field, 0)
	setSize := v.set
	getSize := v.get
	v.allowed = "a size from 32MiB, half for half of the machine's or the container's memory, or 0"
	v.set = func(text string) bool {
		if strings.EqualFold(text, halfOfMemory) {
			*field = defaultMemory()
			return true
		}
		if !setSize(text) {
			return false
		}
		return *field == 0 || *field >= minMemory
	}
	v.get = func() string {
		if *field == defaultMemory() {
			return halfOfMemory
		}
		return getSize()
	}
	return v
}
