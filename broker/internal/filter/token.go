package filter

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// selectorToken matches the next token. Names and numbers are spelt as in Java.
var selectorToken = regexp.MustCompile(`^(?:` +
	`(?P<text>'(?:[^']|'')*')|` +
	`(?P<quoted>"(?:[^"]|"")+")|` +
	`(?P<number>0[xX][[:xdigit:]]+[lL]?\b|\d+[lL]\b|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?:[fFdD]\b)?)|` +
	`(?P<name>[\pL\p{Pc}\p{Sc}][\pL\pM\pN\p{Pc}\p{Sc}]*)|` +
	`<>|!=|\^=|<=|>=|[-=<>+*/(),])`)

var keywords = []string{
	"AND", "BETWEEN", "ESCAPE", "FALSE", "IN", "IS", "LIKE", "NOT", "NULL", "OR", "REGEX", "TRUE",
}

type token struct {
	// kind is "text", "number", "name", "quoted" for a quoted name, a keyword in capitals, a symbol, or "end".
	kind, text string
	column     int
}

// tokenize splits a selector. The last token is "end".
func tokenize(source string) ([]token, error) {
	var tokens []token
	rest := source
	for {
		rest = strings.TrimLeftFunc(rest, unicode.IsSpace)
		if rest == "" {
			return append(tokens, token{kind: "end"}), nil
		}
		column := len(source) - len(rest) + 1
		match := selectorToken.FindStringSubmatch(rest)
		if match == nil {
			return nil, fmt.Errorf("unexpected %.20q at column %d", rest, column)
		}
		tokens = append(tokens, token{kind: kindOf(match), text: match[0], column: column})
		rest = rest[len(match[0]):]
	}
}

func kindOf(match []string) string {
	text := match[0]
	word := strings.ToUpper(text)
	isKeyword := slices.Contains(keywords, word) && len(word) == len(text) // the Turkish ın is not IN
	if isKeyword {
		return word
	}
	group := slices.Index(match[1:], text)
	if group < 0 {
		return text
	}
	return selectorToken.SubexpNames()[group+1]
}

// unquoted returns the value of a text, or the name of a property.
func (t token) unquoted() string {
	if t.kind != "text" && t.kind != "quoted" {
		return t.text
	}
	quote := t.text[:1]
	return strings.ReplaceAll(t.text[1:len(t.text)-1], quote+quote, quote)
}

// touches reports whether next follows t without a blank.
func (t token) touches(next token) bool { return t.column+len(t.text) == next.column }

// equatedWith returns the first token after the =, <> or IN that tokens start with, if they do.
func equatedWith(tokens []token) (operand token, found bool) {
	if tokens[0].kind == "NOT" {
		tokens = tokens[1:]
	}
	switch tokens[0].kind {
	case "=", "<>", "!=", "^=":
		return tokens[1], true
	case "IN":
		return tokens[min(2, len(tokens)-1)], true
	default:
		return token{}, false
	}
}
