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
}

// setting is a value and where it stands.
type setting struct {
	key, value string
	source     *source
}

func (s setting) where() string { return s.key + " in " + s.source.place(s.key) }

func newResolver(home string) *resolver {
	dir, _ := os.Getwd() // empty if it has been deleted
	return &resolver{used: make(map[string]bool), found: make(map[string]setting), builtIn: map[string]string{
		"user.home": home, "user.dir": dir, "file.separator": string(os.PathSeparator),
		"line.separator": "\n", "java.io.tmpdir": os.TempDir(),
	}}
}

// find returns a property as it is written.
func (r *resolver) find(name string) (first setting, found bool) {
	for _, s := range r.sources {
		for _, key := range s.spellings(name, r.node) {
			if value, isSet := s.values[key]; isSet {
				if r.used[key] = true; !found {
					first, found = setting{key, strings.TrimSpace(value), s}, true
				}
			}
		}
	}
	return first, found
}

// apply sets a value from the strongest source that has it, and reports whether any has.
func (r *resolver) apply(name string, v value) (bool, error) {
	s, found := r.find(name)
	if !found {
		return false, nil
	}
	var err error
	if s.value, err = r.expand(s.value, new(0), 0); err != nil {
		return false, fmt.Errorf("%s: %w", s.where(), err)
	}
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
func (r *resolver) expand(text string, replacements *int, depth int) (string, error) {
	for {
		at := innermostVariable.FindStringSubmatchIndex(text)
		if at == nil {
			return text, nil
		}
		name := text[at[2]:at[3]]
		if *replacements++; depth == maxNesting || *replacements > maxReplacements {
			return "", fmt.Errorf("${%s} refers to itself, or is nested more than %d deep", name, maxNesting)
		}
		value, known := r.builtIn[name]
		if s, found := r.find(name); found {
			value = s.value
		} else if !known {
			return "", fmt.Errorf("${%s} is not defined", name)
		}
		value, err := r.expand(value, replacements, depth+1)
		if err != nil {
			return "", err
		}
		text = text[:at[0]] + value + text[at[1]:]
	}
}

var nodeQualifier = regexp.MustCompile(`^/node/([^/]+)/(.+)$|^([^\[\]]+)\[([^\[\]]+)\]$`)

// unqualified strips the node from a key, and reports whether the key is for this node.
func (r *resolver) unqualified(key string) (name string, here bool) {
	if m := nodeQualifier.FindStringSubmatch(key); m != nil {
		return m[2] + m[3], m[1]+m[4] == r.node
	}
	return key, true
}

// members returns the known ones, and what stands between prefix and suffix in the keys of all sources.
// A variable such as XBROKER_AUTH_ROLES_IDA names one in small letters, unless it fits one of those.
func (r *resolver) members(prefix, suffix string, known ...string) []string {
	members := slices.Clone(known)
	var variables []string
	for _, s := range r.sources {
		for key := range s.values {
			if name, here := r.unqualified(key); here {
				members = appendBetween(members, name, prefix, suffix)
			}
			if s.kind == fromEnvironment {
				variables = appendBetween(variables, key, envName(prefix), strings.TrimPrefix(envName(suffix), envPrefix))
			}
		}
	}
	for _, variable := range variables {
		if !slices.ContainsFunc(members, func(member string) bool { return envName(member) == envPrefix+variable }) {
			members = append(members, strings.ToLower(variable))
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(members)))
}

func appendBetween(found []string, text, prefix, suffix string) []string {
	rest, hasPrefix := strings.CutPrefix(text, prefix)
	if between, hasSuffix := strings.CutSuffix(rest, suffix); hasPrefix && hasSuffix && between != "" {
		return append(found, between)
	}
	return found
}
