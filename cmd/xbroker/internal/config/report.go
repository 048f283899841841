package config

import (
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/agnivade/levenshtein"
)

const hidden = "(hidden)"

// families are the properties whose names hold a user or an entry.
var families = [][2]string{
	{rolesPrefix + "USER", "the user's roles; admin holds every permission"},
	{permissionsPrefix + "ROLE", "what the role allows, as a list of permission[:path]"},
	{"plugin/ID/eventTypes", "the event types that the entry ID publishes"},
	{"plugin/ID/destination.publish", "its publish.key, publish.qos and publish.content"},
	{"plugin/ID/create", "false turns the entry off"},
}

func writePropertyHelp(out io.Writer) {
	fmt.Fprintf(out, "\nProperties, with their defaults. Set them as -KEY VALUE, in the environment (%s),\n"+
		"or in %s. Times are milliseconds, or such as 30s.\n", envName("session.timeout"), standardFile)
	for _, p := range defaults().properties() {
		fmt.Fprintf(out, "  -%s\n        %s\n", strings.TrimSpace(p.name+" "+p.value.get()), p.help)
	}
	for _, family := range families {
		fmt.Fprintf(out, "  -%s\n        %s\n", family[0], family[1])
	}
}

func (s *Settings) print(r *resolver, out io.Writer) {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "PROPERTY\tVALUE\tSOURCE")
	rest := maps.Clone(r.found)
	for _, p := range s.properties() {
		value, from := p.value.get(), "default"
		if set, isSet := rest[p.name]; isSet {
			if from = set.origin(p.name); p.value.secret {
				value = hidden
			}
		}
		fmt.Fprintf(w, "%s\t%s\t%s\n", p.name, value, from)
		delete(rest, p.name)
	}
	for _, name := range slices.Sorted(maps.Keys(rest)) {
		fmt.Fprintf(w, "%s\t%s\t%s\n", name, strings.Join(strings.Fields(rest[name].value), " "), rest[name].origin(name))
	}
	_ = w.Flush() // nothing can be done about a closed output
}

func (s setting) origin(name string) string {
	if s.key == name {
		return s.source.name
	}
	return s.where()
}

// origins says where those of the properties stand that are set.
func (r *resolver) origins(names ...string) string {
	var places []string
	for _, name := range names {
		if s, isSet := r.found[name]; isSet {
			places = append(places, s.where())
		}
	}
	return strings.Join(places, " or ")
}

var looksSecret = regexp.MustCompile(`(?i)passw|pwd|secret|token|credential|sessionId|://[^/]*@`)

// visible returns the properties that an administrator may read over the wire.
func (r *resolver) visible(table []property) map[string]string {
	values := make(map[string]string)
	for _, s := range slices.Backward(r.sources) {
		if s.kind != fromEnvironment {
			maps.Copy(values, s.values)
		}
	}
	for key, value := range values {
		if expanded, err := r.expand(value, new(0), 0); err == nil && !looksSecret.MatchString(value) {
			values[key] = expanded
		}
	}
	for _, p := range table {
		values[p.name] = p.value.get()
	}
	maps.DeleteFunc(values, func(key, value string) bool { return looksSecret.MatchString(key + " " + value) })
	return values
}

// ownFamily has the keys that cannot be meant for xmlBlaster or Java.
var ownFamily = regexp.MustCompile(`^(auth|deadMessages|limits|recovery|web)\.`)

// leftovers reports the keys that nothing has read.
func (r *resolver) leftovers(table []property) (notes []Note) {
	for _, s := range r.sources {
		var foreign []string
		for _, key := range slices.Sorted(maps.Keys(s.values)) {
			name, here := r.unqualified(key)
			if r.used[key] || s.kind == fromEnvironment && !strings.HasPrefix(key, envPrefix) {
				continue
			}
			switch near := s.nearest(name, table); {
			case !here && (near == name || ownFamily.MatchString(name)):
			case near != "":
				notes = append(notes, Note{true, fmt.Sprintf("%s in %s is not a property; did you mean %s?", key, s.name, near)})
			case s.kind == fromFlags || ownFamily.MatchString(name):
				notes = append(notes, Note{true, fmt.Sprintf("%s in %s is not a property, and has no effect", key, s.name)})
			case s.kind == fromFile:
				foreign = append(foreign, key)
			}
		}
		if foreign != nil {
			notes = append(notes, Note{Text: fmt.Sprintf("%s has %d keys that xbroker does not use: %s", s.name, len(foreign), abridge(foreign))})
		}
	}
	return notes
}

// nearest returns the property that key is likely to be a slip for, or "".
func (s *source) nearest(key string, table []property) (nearest string) {
	best := min(len(key)/6, 3) + 1
	for _, p := range table {
		name := p.name
		if s.kind == fromEnvironment {
			name = envName(name)
		}
		if distance := levenshtein.ComputeDistance(strings.ToLower(key), strings.ToLower(name)); distance < best {
			nearest, best = name, distance
		}
	}
	return nearest
}

func abridge(names []string) string {
	const shown = 5
	if len(names) > shown {
		return strings.Join(names[:shown], ", ") + ", ..."
	}
	return strings.Join(names, ", ")
}
