package config

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"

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
	found := regexp.MustCompile(`(?m)^[ \t]*`+regexp.QuoteMeta(strings.ToValidUTF8(key, ""))+`[ \t=:]`).FindAllStringIndex(s.text, -1)
	if found == nil {
		return s.name
	}
	return fmt.Sprintf("%s, line %d", s.name, strings.Count(s.text[:found[len(found)-1][0]], "\n")+1)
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
	keys := []string{"/node/" + node + "/" + name, name + "[" + node + "]", name}
	if s.kind == fromEnvironment { // where a bare "port" or "delay" may be meant for anything
		return append(keys, envName(name))
	}
	if parts := strings.SplitN(name, "/", 3); len(parts) == 3 && parts[2] != "create" {
		keys = append(keys, parts[0]+"/"+parts[2], parts[2])
	}
	return keys
}

const backslashHint = `in a properties file, write / or \\ for each \ of a path`

func readProperties(path string) (*source, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	loader := properties.Loader{Encoding: properties.UTF8, DisableExpansion: true}
	// The blank lines end a continuation that the file's end cuts short.
	text := xmltext.DecodeFile(data)
	parsed, err := loader.LoadBytes([]byte(prepare(text) + "\n\n"))
	if err != nil && strings.Contains(err.Error(), "unicode") {
		return nil, fmt.Errorf("%s: %w; %s", path, err, backslashHint)
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return &source{kind: fromFile, name: path, values: parsed.Map(), text: text}, nil
}

var (
	blanksAfterBackslash = regexp.MustCompile(`(?m)((?:^|[^\\])(?:\\\\)*\\)[ \t]+$`)
	escapedPair          = regexp.MustCompile(`(?i)\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}`)
)

// prepare mends what the library would misread: a continuation with unseen
// blanks after it, and an escaped character beyond 16 bits.
func prepare(text string) string {
	return escapedPair.ReplaceAllStringFunc(blanksAfterBackslash.ReplaceAllString(text, "$1"), func(pair string) string {
		var high, low rune
		_, _ = fmt.Sscanf(strings.ToLower(pair), `\u%4x\u%4x`, &high, &low) // the pattern has checked it
		return string(0x10000 + (high-0xd800)<<10 + low - 0xdc00)
	})
}

// readStandardFile returns nil if neither the working nor the home folder has one.
func readStandardFile(home string) (*source, error) {
	s, err := readProperties(standardFile)
	if errors.Is(err, fs.ErrNotExist) && home != "" {
		s, err = readProperties(filepath.Join(home, standardFile))
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return s, err
}
