package config

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"unicode/utf16"

	"github.com/magiconair/properties"

	"github.com/xbroker/xbroker/qos/xmltext"
)

const (
	standardFile = "xmlBlaster.properties"
	envPrefix    = "XBROKER_"
)

type sourceKind int

const (
	fromFlags sourceKind = iota
	fromEnvironment
	fromFile
)

// source is one place where properties are set.
type source struct {
	kind sourceKind
	// name says where, for messages.
	name   string
	values map[string]string
	// text is that of a properties file.
	text string
}

// place names the source, with the line that sets a key if that can be told.
func (s *source) place(key string) string {
	quotedKey := regexp.QuoteMeta(strings.ToValidUTF8(key, ""))
	found := regexp.MustCompile(`(?m)^[ \t]*`+quotedKey+`[ \t=:]`).FindAllStringIndex(s.text, -1)
	if found == nil {
		return s.name
	}
	last := found[len(found)-1][0] // which is the one that counts
	return fmt.Sprintf("%s, line %d", s.name, strings.Count(s.text[:last], "\n")+1)
}

func environment(variables []string) *source {
	s := &source{kind: fromEnvironment, name: "the environment", values: make(map[string]string)}
	for _, variable := range variables {
		key, value, _ := strings.Cut(variable, "=")
		s.values[key] = value
	}
	return s
}

var notInEnvName = regexp.MustCompile(`[^A-Z0-9]`)

// envName returns a name that a shell can set.
func envName(key string) string {
	return envPrefix + notInEnvName.ReplaceAllString(strings.ToUpper(key), "_")
}

// spellings returns the keys that set a property here, the strongest first.
func (s *source) spellings(name, node string) []string {
	keys := []string{"/node/" + node + "/" + name, name + "[" + node + "]"}
	if s.kind == fromEnvironment {
		keys = append(keys, name)
	}
	return append(keys, s.plainSpellings(name)...)
}

// plainSpellings returns the usual ones of those keys, which name no node.
func (s *source) plainSpellings(name string) []string {
	if s.kind == fromEnvironment { // where a bare "port" or "delay" may be meant for anything
		return []string{envName(name)}
	}
	parts := strings.SplitN(name, "/", 3)
	if len(parts) < 3 || parts[2] == "create" {
		return []string{name}
	}
	return []string{name, parts[0] + "/" + parts[2], parts[2]}
}

const backslashHint = `in a properties file, write / or \\ for each \ of a path`

func readProperties(path string) (*source, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	loader := properties.Loader{Encoding: properties.UTF8, DisableExpansion: true}
	text := xmltext.DecodeFile(data)
	parsed, err := loader.LoadBytes([]byte(joinPairs(joinLines(text))))
	if err != nil && strings.Contains(err.Error(), "unicode") {
		return nil, fmt.Errorf("%s: %w; %s", path, err, backslashHint)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return &source{kind: fromFile, name: path, values: parsed.Map(), text: text}, nil
}

// joinLines joins continued lines, which the library does only inside values. Unseen
// blanks after the backslash do not count. Blank lines keep the later ones at their numbers.
func joinLines(text string) string {
	var joined strings.Builder
	continued := 0
	for line := range strings.SplitSeq(text, "\n") {
		line = strings.TrimLeft(line, " \t\f")
		isComment := continued == 0 && strings.IndexAny(line, "#!") == 0
		visible := strings.TrimRight(line, " \t")
		backslashes := len(visible) - len(strings.TrimRight(visible, `\`))
		if backslashes%2 == 1 && !isComment {
			joined.WriteString(visible[:len(visible)-1])
			continued++
			continue
		}
		joined.WriteString(line + strings.Repeat("\n", 1+continued))
		continued = 0
	}
	return joined.String() + "\n"
}

var escapedPair = regexp.MustCompile(`(?i)\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}`)

// joinPairs replaces each escaped character beyond 16 bits, which the library would misread.
func joinPairs(text string) string {
	return escapedPair.ReplaceAllStringFunc(text, func(pair string) string {
		var high, low rune
		_, _ = fmt.Sscanf(strings.ToLower(pair), `\u%4x\u%4x`, &high, &low) // the pattern has checked it
		return string(utf16.DecodeRune(high, low))
	})
}

// readStandardFile reads the one in the working folder, or else in the home folder. It returns nil if neither has one.
func readStandardFile(home string) (*source, []Note, error) {
	s, err := readProperties(standardFile)
	if !errors.Is(err, fs.ErrNotExist) {
		return s, nil, err
	}
	if home == "" {
		return nil, nil, nil
	}
	// A home that cannot be searched is usual for a service. A file that is seen there must be readable.
	inHome := filepath.Join(home, standardFile)
	_, err = os.Lstat(inHome)
	if errors.Is(err, fs.ErrPermission) {
		text := fmt.Sprintf("the home folder %s is closed to xbroker, so no %s is read from it", home, standardFile)
		return nil, []Note{{Text: text}}, nil
	}
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
		return nil, nil, nil
	}
	s, err = readProperties(inHome)
	return s, nil, err
}
