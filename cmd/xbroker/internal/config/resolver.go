package config

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
)

// resolver looks properties up, and notes which keys have been of use.
type resolver struct {
	// sources has the strongest first.
	sources []*source
	node    string
	// builtIn has the variables that need no definition.
	builtIn map[string]string
	used    map[string]bool
	// found has each property that is set, as it was applied.
	found map[string]setting
	// onlyInFull has the properties that no short form of a key sets.
	onlyInFull map[string]bool
}

// setting is a value and where it stands.
type setting struct {
	key, value string
	source     *source
}

func (s setting) where() string { return s.key + " in " + s.source.place(s.key) }

func newResolver(home string) *resolver {
	dir, _ := os.Getwd() // empty if it has been deleted
	return &resolver{
		used:       make(map[string]bool),
		found:      make(map[string]setting),
		onlyInFull: make(map[string]bool),
		builtIn: map[string]string{
			"user.home":      home,
			"user.dir":       dir,
			"file.separator": string(os.PathSeparator),
			"line.separator": "\n",
			"java.io.tmpdir": os.TempDir(),
		},
	}
}

// find returns a property as its strongest key has it written. The weaker keys count as used too.
func (r *resolver) find(name string) (strongest setting, found bool) {
	for _, s := range r.sources {
		for _, key := range s.spellings(name, r.node) {
			value, isSet := s.values[key]
			isShortForm := len(key) < len(name)
			if !isSet || isShortForm && r.onlyInFull[name] {
				continue
			}
			r.used[key] = true
			if !found {
				strongest = setting{key, strings.TrimSpace(value), s}
				found = true
			}
		}
	}
	return strongest, found
}

// apply sets a value from the strongest source that has it, and reports whether any has.
func (r *resolver) apply(name string, v value) (bool, error) {
	s, found := r.find(name)
	if !found {
		return false, nil
	}
	expanded, err := r.expand(s.value)
	if err != nil {
		return false, fmt.Errorf("%s: %w", s.where(), err)
	}
	s.value = expanded
	if err := v.read(strings.TrimSpace(s.value)); err != nil {
		return false, fmt.Errorf("%s %w", s.where(), err)
	}
	if v.secret {
		s.value = hidden
	}
	r.found[name] = s
	return true, nil
}

// ignore counts the keys with a prefix as known, though they have no effect.
func (r *resolver) ignore(prefix string) {
	for _, s := range r.sources {
		for key := range s.values {
			name, _ := r.unqualified(key)
			if strings.HasPrefix(name, prefix) || strings.HasPrefix(name, envName(prefix)) {
				r.used[key] = true
			}
		}
	}
}

const (
	maxNesting      = 50
	maxReplacements = 10_000
)

var innermostVariable = regexp.MustCompile(`\$\{([^${}]*)\}`)

// expand replaces each ${name}, from the inside out.
func (r *resolver) expand(text string) (string, error) {
	replacements := 0
	return r.expandNested(text, &replacements, 0)
}

func (r *resolver) expandNested(text string, replacements *int, depth int) (string, error) {
	for {
		at := innermostVariable.FindStringSubmatchIndex(text)
		if at == nil {
			return text, nil
		}
		name := text[at[2]:at[3]]
		*replacements++
		if depth == maxNesting || *replacements > maxReplacements {
			return "", fmt.Errorf("${%s} refers to itself, or is nested more than %d deep", name, maxNesting)
		}
		value, isDefined := r.variable(name)
		if !isDefined {
			return "", fmt.Errorf("${%s} is not defined", name)
		}
		value, err := r.expandNested(value, replacements, depth+1)
		if err != nil {
			return "", err
		}
		text = text[:at[0]] + value + text[at[1]:]
	}
}

// variable returns what ${name} stands for: a property, or else a variable that is built in.
func (r *resolver) variable(name string) (value string, isDefined bool) {
	if s, found := r.find(name); found {
		return s.value, true
	}
	value, isDefined = r.builtIn[name]
	return value, isDefined
}

// nodeQualifier matches /node/NODE/NAME and NAME[NODE].
var nodeQualifier = regexp.MustCompile(`^/node/([^/]+)/(.+)$|^([^\[\]]+)\[([^\[\]]+)\]$`)

// unqualified strips the node from a key, and reports whether the key is for this node.
func (r *resolver) unqualified(key string) (name string, here bool) {
	m := nodeQualifier.FindStringSubmatch(key)
	if m == nil {
		return key, true
	}
	// Only the groups of one form have matched.
	node := m[1] + m[4]
	return m[2] + m[3], node == r.node
}

// members returns the known ones, and what stands between prefix and suffix in the keys of all sources.
// A variable such as XBROKER_AUTH_ROLES_IDA names one in small letters, unless it fits one of those.
func (r *resolver) members(prefix, suffix string, known ...string) []string {
	members := slices.Clone(known)
	var variables []string
	envSuffix := strings.TrimPrefix(envName(suffix), envPrefix)
	for _, s := range r.sources {
		for key := range s.values {
			if name, here := r.unqualified(key); here {
				members = appendBetween(members, name, prefix, suffix)
			}
			if s.kind == fromEnvironment {
				variables = appendBetween(variables, key, envName(prefix), envSuffix)
			}
		}
	}
	for _, variable := range variables {
		fits := func(member string) bool { return envName(member) == envPrefix+variable }
		if !slices.ContainsFunc(members, fits) {
			members = append(members, strings.ToLower(variable))
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(members)))
}

// appendBetween appends what stands between prefix and suffix in a text, if anything does.
func appendBetween(found []string, text, prefix, suffix string) []string {
	rest, hasPrefix := strings.CutPrefix(text, prefix)
	between, hasSuffix := strings.CutSuffix(rest, suffix)
	if hasPrefix && hasSuffix && between != "" {
		return append(found, between)
	}
	return found
}
