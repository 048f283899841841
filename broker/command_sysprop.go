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
	// started has those of the settings.
	started map[string]string
}

const (
	maxSysprops     = 10_000
	maxSyspropBytes = 4 << 10
)

func (p *sysprops) init(values map[string]string) {
	p.values = make(map[string]string)
	p.started = values
	p.adopt(values)
}

func (p *sysprops) adopt(values map[string]string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	maps.Copy(p.values, values)
}

// changes returns what administrators have set.
func (p *sysprops) changes() map[string]string {
	p.mu.Lock()
	defer p.mu.Unlock()
	changed := maps.Clone(p.values)
	maps.DeleteFunc(changed, func(name, value string) bool {
		started, wasThere := p.started[name]
		return wasThere && started == value
	})
	return changed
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
