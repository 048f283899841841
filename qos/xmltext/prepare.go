package xmltext

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// preparer rewrites a document so that etree reads it as the XML standard says.
// etree leaves attribute values and comments as they are, turns references to
// surrogates into U+FFFD, refuses XML 1.1, and can miss the end of a DOCTYPE.
//
// Lines keep their numbers. Broken markup is copied, for etree to report.
type preparer struct {
	rest string
	out  strings.Builder
	// allowDoctype holds until a DOCTYPE or an element has been seen.
	allowDoctype bool
}

// firstVersion matches the declaration of any XML 1.x, which the standard has read as 1.0.
var firstVersion = regexp.MustCompile(`^<\?xml\s+version\s*=\s*["']1\.\d+["']`)

var errOpenDoctype = errors.New("the DOCTYPE does not end")

func prepare(doc string, allowDoctype bool) (string, error) {
	p := preparer{rest: normalizeLineEnds(doc), allowDoctype: allowDoctype}
	p.out.Grow(len(doc))
	for p.rest != "" {
		if err := p.next(); err != nil {
			return "", err
		}
	}
	return p.out.String(), nil
}

// next handles one run of text or one piece of markup.
func (p *preparer) next() error {
	switch {
	case p.rest[0] != '<':
		return p.writeJoined(p.takeUntil("<"))
	case strings.HasPrefix(p.rest, "<!--"):
		p.out.WriteString(p.take(spanOf(p.rest, "<!--", "-->")))
	case strings.HasPrefix(p.rest, "<![CDATA["):
		p.out.WriteString(p.take(spanOf(p.rest, "<![CDATA[", "]]>")))
	case strings.HasPrefix(p.rest, "<?"):
		p.instruction()
	case strings.HasPrefix(p.rest, "<!"):
		return p.doctype()
	default:
		return p.tag()
	}
	return nil
}

func (p *preparer) take(n int) string {
	taken := p.rest[:n]
	p.rest = p.rest[n:]
	return taken
}

// takeUntil takes what comes before the first of these characters, or all.
func (p *preparer) takeUntil(characters string) string {
	n := strings.IndexAny(p.rest, characters)
	if n < 0 {
		n = len(p.rest)
	}
	return p.take(n)
}

// spanOf returns the length of what s opens with, up to and with its close, or else of s.
func spanOf(s, opening, closing string) int {
	n := strings.Index(s[len(opening):], closing)
	if n < 0 {
		return len(s)
	}
	return len(opening) + n + len(closing)
}

func (p *preparer) keepLinesOf(omitted string) {
	p.out.WriteString(strings.Repeat("\n", strings.Count(omitted, "\n")))
}

func (p *preparer) instruction() {
	instruction := p.take(spanOf(p.rest, "<?", "?>"))
	version := firstVersion.FindString(instruction)
	if version != "" {
		p.out.WriteString("<?xml version='1.0'")
		p.keepLinesOf(version)
	}
	p.out.WriteString(instruction[len(version):])
}

// doctype leaves a DOCTYPE out. Its entities stay unknown, so nothing is expanded or loaded.
func (p *preparer) doctype() error {
	if !strings.HasPrefix(p.rest, "<!DOCTYPE") {
		return fmt.Errorf("%.12q starts neither a comment nor CDATA, and a DOCTYPE is not allowed there", p.rest)
	}
	if !p.allowDoctype {
		return errDoctype
	}
	p.allowDoctype = false
	n := doctypeLength(p.rest)
	if n == 0 {
		return errOpenDoctype
	}
	p.keepLinesOf(p.take(n))
	return nil
}

// doctypeLength returns the length of the DOCTYPE that s starts with, or 0 if it does not end.
func doctypeLength(s string) int {
	inSubset := false
	for i := 0; i < len(s); {
		rest := s[i:]
		size := 1
		switch {
		case strings.HasPrefix(rest, "<!--"):
			size = spanOf(rest, "<!--", "-->")
		case strings.HasPrefix(rest, "<?"):
			size = spanOf(rest, "<?", "?>")
		case rest[0] == '"', rest[0] == '\'':
			size = spanOf(rest, rest[:1], rest[:1])
		case rest[0] == '[', rest[0] == ']':
			inSubset = rest[0] == '['
		case rest[0] == '>' && !inSubset:
			return i + 1
		}
		i += size
	}
	return 0
}

// tag copies a tag up to its '>', and normalizes its attribute values.
func (p *preparer) tag() error {
	p.allowDoctype = false
	for {
		p.out.WriteString(p.takeUntil(`'">`))
		if p.rest == "" || p.rest[0] == '>' {
			return nil
		}
		quote := p.rest[:1]
		value := p.take(spanOf(p.rest, quote, quote))
		if err := p.writeJoined(normalizeAttr(value)); err != nil {
			return err
		}
		p.keepLinesOf(value)
	}
}

// writeJoined copies text. Java writes a character beyond U+FFFF as references
// to its two surrogates, and such a pair becomes that character.
func (p *preparer) writeJoined(text string) error {
	for {
		start := strings.Index(text, "&#")
		if start < 0 {
			p.out.WriteString(text)
			return nil
		}
		p.out.WriteString(text[:start])
		text = text[start:]
		first, size := leadingReference(text)
		if !utf16.IsSurrogate(first) {
			p.out.WriteString("&#")
			text = text[len("&#"):]
			continue
		}
		second, secondSize := leadingReference(text[size:])
		joined := utf16.DecodeRune(first, second)
		if joined == utf8.RuneError {
			return fmt.Errorf("the reference &#%d; is half of a surrogate pair, and lacks the other half", first)
		}
		fmt.Fprintf(&p.out, "&#%d;", joined)
		text = text[size+secondSize:]
	}
}

var codeBytes = newByteSet(func(c byte) bool { return strings.IndexByte("#x0123456789abcdefABCDEF", c) >= 0 })

// leadingReference returns the code and length of the character reference that s starts with, or zeros.
func leadingReference(s string) (code rune, size int) {
	rest, found := strings.CutPrefix(s, "&")
	name := rest[:codeBytes.span(rest)]
	code, isNumber := codeOf(name)
	if !found || !isNumber || !strings.HasPrefix(rest[len(name):], ";") {
		return 0, 0
	}
	return code, len(name) + len("&;")
}

func normalizeLineEnds(s string) string {
	if strings.IndexByte(s, '\r') < 0 {
		return s
	}
	return strings.ReplaceAll(strings.ReplaceAll(s, "\r\n", "\n"), "\r", "\n")
}

var attrBlanks = strings.NewReplacer("\r\n", " ", "\r", " ", "\n", " ", "\t", " ")

// normalizeAttr turns the literal tabs and line breaks of an attribute value into blanks.
func normalizeAttr(raw string) string {
	if !strings.ContainsAny(raw, "\t\r\n") {
		return raw
	}
	return attrBlanks.Replace(raw)
}
