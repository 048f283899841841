package filter

import (
	"log/slog"
	"maps"
	"slices"
	"strings"

	"github.com/xbroker/xbroker/qos"
	"github.com/xbroker/xbroker/qos/spelling"
)

// RefuseMistakes returns an error for a filter that would compile, but probably has a mistake that lets
// everything pass. Call it only for new requests, since a stored filter must still be restored.
func RefuseMistakes(sources []qos.Filter) error {
	for _, source := range sources[:min(len(sources), maxFilters)] { // Compile refuses more
		if err := refuseUnknown(source); err != nil {
			return err
		}
		for _, name := range hyphenatedNames(source) {
			if name.isTakenForText {
				return qos.ErrIllegalArgument.Errorf("the %s %.200q is not valid: %.80s is a subtraction, "+
					"which gives no text; did you mean %.80q?", source.Type, source.Query, name.text, name.text)
			}
		}
	}
	return nil
}

// refuseUnknown lets a type pass that resembles no known one, since it may be a plugin of an xmlBlaster site.
func refuseUnknown(source qos.Filter) error {
	switch {
	case isKnown(source):
		return nil
	case compilers[source.Type] != nil:
		return qos.ErrUserConfiguration.Errorf("the %s has no version %.40q; did you mean %s?",
			source.Type, source.Version, qos.FilterVersion)
	case source.Type == "" && source.Query != "":
		return qos.ErrUserConfiguration.Errorf("the filter %.200q has no type; the types are %s",
			source.Query, strings.Join(knownTypes, ", "))
	}
	meant := typeMeant(source.Type)
	if meant == "" {
		return nil
	}
	return qos.ErrUserConfiguration.Errorf("there is no filter type %.80q; did you mean %s?", source.Type, meant)
}

var knownTypes = slices.Sorted(maps.Keys(compilers))

// shortNames is what people call the types, without "Filter".
var shortNames = map[string]string{
	"gnuregex": qos.RegexFilter, "regex": qos.RegexFilter,
	"contentlen": qos.LengthFilter, "contentlength": qos.LengthFilter, "length": qos.LengthFilter,
	"xpath": qos.XPathFilter,
	"sql92": qos.SelectorFilter, "sql": qos.SelectorFilter, "selector": qos.SelectorFilter,
}

// typeMeant returns the known type that an unknown one is likely to stand for, or "".
func typeMeant(typed string) string {
	typed, _, _ = strings.Cut(typed, ",")           // as in the plugin name "Sql92Filter,1.0"
	typed = typed[strings.LastIndex(typed, ".")+1:] // as in the name of a Java class
	if nearest := spelling.Nearest(typed, knownTypes); nearest != "" {
		return nearest
	}
	short := strings.TrimSuffix(strings.ToLower(typed), "filter")
	return shortNames[spelling.Nearest(short, slices.Sorted(maps.Keys(shortNames)))]
}

// hyphenatedName is a subtraction without blanks, such as retry-count, which may have been meant as one name.
type hyphenatedName struct {
	text           string
	isTakenForText bool
}

func warnOfHyphens(source qos.Filter, log *slog.Logger) {
	names := hyphenatedNames(source)
	if len(names) > 0 {
		log.Warn("a selector subtracts; a name with a hyphen needs double quotes", "name", names[0].text)
	}
}

func hyphenatedNames(source qos.Filter) []hyphenatedName {
	mayHaveOne := source.Type == qos.SelectorFilter && strings.Contains(source.Query, "-")
	if !mayHaveOne || len(source.Query) > maxQueryBytes {
		return nil
	}
	tokens, _ := tokenize(source.Query) // Compile reports the error
	var names []hyphenatedName
	for len(tokens) > 0 {
		n := hyphenatedLength(tokens)
		last := tokens[n-1]
		isPlainDifference := n == 3 && last.kind == "number" && !isTestOfText(tokens[n:]) // such as qty-1
		if n > 1 && !isPlainDifference {
			text := source.Query[tokens[0].column-1 : last.column-1+len(last.text)]
			names = append(names, hyphenatedName{text, isTestOfText(tokens[n:])})
		}
		tokens = tokens[n:]
	}
	return names
}

// hyphenatedLength returns how many tokens the first name takes with its hyphens, which is 1 without any.
func hyphenatedLength(tokens []token) int {
	n := 1
	for tokens[0].kind == "name" && n+1 < len(tokens) {
		hyphen := tokens[n]
		next := tokens[n+1]
		isWord := next.kind == "name" || next.kind == "number"
		if hyphen.kind != "-" || !isWord || !tokens[n-1].touches(hyphen) || !hyphen.touches(next) {
			break
		}
		n += 2
	}
	return n
}

// isTestOfText reports whether tokens start with a test that needs a text on its left.
func isTestOfText(tokens []token) bool {
	if operand, found := equatedWith(tokens); found {
		return operand.kind == "text"
	}
	if tokens[0].kind == "NOT" {
		tokens = tokens[1:]
	}
	return tokens[0].kind == "LIKE" || tokens[0].kind == "REGEX"
}
