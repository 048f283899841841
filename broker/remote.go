package broker

import (
	"slices"
	"strings"

	"github.com/xbroker/xbroker/qos"
)

const (
	// remotePropertiesFlag copies the other properties of a ConnectQos into the session's events.
	remotePropertiesFlag = "__remoteProperties"
	maxRemoteBytes       = 64 << 10
)

// addRemote merges properties into those of the session's events. Beyond the
// limit the oldest go. Names that start with '_' are the broker's.
func (s *Session) addRemote(properties qos.Properties) {
	s.mu.Lock()
	defer s.mu.Unlock()
	merged := slices.Concat(s.remote, properties).Unique()
	merged = slices.DeleteFunc(merged, func(p qos.Property) bool { return strings.HasPrefix(p.Name, "_") })
	first, size := len(merged), 0
	for i, p := range slices.Backward(merged) {
		if size += len(p.Name) + len(p.Raw) + len("<clientProperty name=''/>"); size <= maxRemoteBytes {
			first = i
		}
	}
	s.remote = slices.Clone(merged[first:])
}

func (s *Session) remoteProperties() qos.Properties {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.remote
}
