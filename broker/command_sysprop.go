package broker

import (
	"maps"
	"sync"

	"github.com/xbroker/xbroker/qos"
)

// sysprops holds the properties that administrators see. Setting one changes
// what they see, not how the broker runs.
type sysprops struct {
	mu     sync.Mutex
	values map[string]string
}

const (
	maxSysprops     = 10_000
	maxSyspropBytes = 4 << 10
)

func (p *sysprops) init(values map[string]string) {
	p.values = make(map[string]string)
	maps.Copy(p.values, values)
}

func (p *sysprops) command(name string) command {
	return command{
		read: func() (any, error) {
			p.mu.Lock()
			defer p.mu.Unlock()
			if value, isSet := p.values[name]; isSet {
				return value, nil
			}
			return nil, nil
		},
		set: func(value string) error {
			p.mu.Lock()
			defer p.mu.Unlock()
			if _, isSet := p.values[name]; !isSet && len(p.values) >= maxSysprops || len(name)+len(value) > maxSyspropBytes {
				return qos.ErrOverflow.Errorf("there can be %d properties of %d bytes each", maxSysprops, maxSyspropBytes)
			}
			p.values[name] = value
			return nil
		},
	}
}
