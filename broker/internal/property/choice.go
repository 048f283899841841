package property

import (
	"slices"
	"strings"

	"github.com/xbroker/xbroker/qos"
)

const maxChoiceBytes = 4 << 10

// Choice is the properties that a listener or a handler wants to be told. The nil choice is all of them.
type Choice struct{ keys []string }

// Choose returns the choice of these keys, which may include [qos.AllFixedProperties] and [qos.AllUserProperties].
func Choose(keys []string) (*Choice, error) {
	size := len(strings.Join(keys, " "))
	if size > maxChoiceBytes {
		return nil, qos.ErrIllegalArgument.Errorf("the chosen keys have %d bytes; the limit is %d", size, maxChoiceBytes)
	}
	chosen := make([]string, len(keys))
	for i, key := range keys {
		if err := checkChosen(key); err != nil {
			return nil, err
		}
		chosen[i] = strings.Clone(newKey(key).name)
	}
	slices.Sort(chosen)
	return &Choice{slices.Compact(chosen)}, nil
}

func checkChosen(key string) error {
	switch {
	case key == qos.AllFixedProperties, key == qos.AllUserProperties:
		return nil
	case strings.HasPrefix(key, "$"):
		return checkName(key)
	default:
		return CheckKey(key)
	}
}

// ParseChoice reads keys that are separated by blanks.
func ParseChoice(text string) (*Choice, error) {
	return Choose(strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune(blanks, r) }))
}

// String returns a text that parses to an equal choice.
func (c *Choice) String() string {
	if c == nil {
		return qos.AllFixedProperties + " " + qos.AllUserProperties
	}
	return strings.Join(c.keys, " ")
}

// Has reports whether a property is chosen.
func (c *Choice) Has(name string) bool {
	if c == nil {
		return true
	}
	group := qos.AllUserProperties
	if strings.HasPrefix(name, "$") {
		group = qos.AllFixedProperties
	}
	_, isNamed := slices.BinarySearch(c.keys, name)
	_, isInGroup := slices.BinarySearch(c.keys, group)
	return isNamed || isInGroup
}

// Chosen returns a copy of the profile's chosen properties, followed by more.
// Those come last, so that no user property of the same name can replace them.
func (p *Profile) Chosen(c *Choice, more ...qos.Property) qos.Properties {
	var properties qos.Properties
	if c == nil {
		properties = make(qos.Properties, 0, len(fixedNames)+len(p.user)+len(more))
	}
	for name, value := range p.all {
		if c.Has(name) {
			properties = append(properties, qos.StringProperty(name, value))
		}
	}
	return append(properties, more...)
}
