package xmltext

import (
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/beevik/etree"
)

// plainParser reads the XML that clients write in practice: ASCII names, text,
// CDATA and the predefined entities. It builds the tree that parseGeneral
// builds, several times faster, which decides the cost of a request (see
// BenchmarkParse). It reports no errors: whatever it is unsure of is left to
// parseGeneral.
type plainParser struct {
	rest  string
	nodes int
	// Nodes are cut from slabs, so that a small document takes few allocations.
	slabSize int
	elements slab[etree.Element]
	texts    slab[etree.CharData]
	attrs    slab[etree.Attr]
	tokens   slab[etree.Token]
}

const (
	blanks        = " \t\r\n"
	maxPlainAttrs = 32
	maxSlabSize   = 64
	usualChildren = 4
)

// parsePlain returns the root of doc, which is valid UTF-8, or nil.
func (a *Arena) parsePlain(doc string, maxDepth int) *etree.Element {
	p := plainParser{rest: doc, slabSize: min(len(doc)/32+1, maxSlabSize)}
	if a != nil {
		p.elements = slab[etree.Element]{free: a.elements[:], used: &a.used.elements}
		p.texts = slab[etree.CharData]{free: a.texts[:], used: &a.used.texts}
		p.attrs = slab[etree.Attr]{free: a.attrs[:], used: &a.used.attrs}
		p.tokens = slab[etree.Token]{free: a.tokens[:], used: &a.used.tokens}
	}
	p.skipBlanks()
	if p.skip("<?xml ") && !p.declaration() {
		return nil
	}
	if !p.skip("<") {
		return nil
	}
	root := p.element(maxDepth)
	p.skipBlanks()
	if p.rest != "" {
		return nil
	}
	return root
}

func (p *plainParser) declaration() bool {
	var e etree.Element
	if !p.attributes(&e) || !p.skip("?>") {
		return false
	}
	for _, a := range e.Attr {
		if !isUsualInDeclaration(a) {
			return false
		}
	}
	p.skipBlanks()
	return true
}

func isUsualInDeclaration(a etree.Attr) bool {
	if a.Space != "" {
		return false
	}
	switch a.Key {
	case "version":
		return a.Value == "1.0"
	case "encoding", "standalone":
		return a.Value != "" && nameLength(a.Value) == len(a.Value)
	default:
		return false
	}
}

// element reads an element whose '<' has been consumed.
func (p *plainParser) element(depthLeft int) *etree.Element {
	fullName, space, local := p.name()
	p.nodes++
	if local == "" || depthLeft == 0 || p.nodes > maxNodes {
		return nil
	}
	e := &p.elements.cut(1, p.slabSize)[0]
	e.Space = space
	e.Tag = local
	if !p.attributes(e) {
		return nil
	}
	if p.skip("/>") {
		return e
	}
	if !p.skip(">") {
		return nil
	}
	e.Child = p.tokens.cut(usualChildren, usualChildren*p.slabSize)[:0]
	for {
		if !p.text(e) {
			return nil
		}
		if p.skip("</") {
			break
		}
		p.rest = p.rest[1:]
		child := p.element(depthLeft - 1)
		if child == nil {
			return nil
		}
		e.AddChild(child)
	}
	if !p.skip(fullName) {
		return nil
	}
	p.skipBlanks()
	if !p.skip(">") {
		return nil
	}
	return e
}

func (p *plainParser) attributes(e *etree.Element) bool {
	if p.rest != "" && p.rest[0] == '>' {
		return true
	}
	var buffer [4]etree.Attr
	attrs := buffer[:0]
	for {
		p.skipBlanks()
		_, space, key := p.name()
		if key == "" {
			break
		}
		value, ok := p.attributeValue()
		if !ok || len(attrs) == maxPlainAttrs {
			return false
		}
		for i := range attrs {
			if attrs[i].Key == key && attrs[i].Space == space {
				return false
			}
		}
		attrs = append(attrs, etree.Attr{Space: space, Key: key, Value: value})
	}
	if len(attrs) > 0 {
		p.nodes += len(attrs)
		e.Attr = p.attrs.cut(len(attrs), min(p.slabSize, 8))
		copy(e.Attr, attrs)
	}
	return true
}

func (p *plainParser) attributeValue() (string, bool) {
	p.skipBlanks()
	if !p.skip("=") {
		return "", false
	}
	p.skipBlanks()
	isQuoted := p.rest != "" && (p.rest[0] == '\'' || p.rest[0] == '"')
	if !isQuoted {
		return "", false
	}
	raw, rest, closed := strings.Cut(p.rest[1:], p.rest[:1])
	p.rest = rest
	if !closed || strings.IndexByte(raw, '<') >= 0 {
		return "", false
	}
	if IsInert(raw) {
		return raw, true
	}
	return unescape(normalizeAttr(raw))
}

// text reads the text and CDATA up to the next tag, and stops at its '<'.
func (p *plainParser) text(parent *etree.Element) bool {
	isAtTag := len(p.rest) > 1 && p.rest[0] == '<' && p.rest[1] != '!'
	if isAtTag {
		return true
	}
	var buffer [4]string
	parts := buffer[:0]
	for {
		end := strings.IndexByte(p.rest, '<')
		if end < 0 {
			return false
		}
		if end > 0 {
			part, ok := unescape(p.rest[:end])
			if !ok {
				return false
			}
			parts = append(parts, part)
			p.rest = p.rest[end:]
		}
		if !p.skip("<![CDATA[") {
			break
		}
		part, rest, closed := strings.Cut(p.rest, "]]>")
		if !closed || !IsText(part) || strings.IndexByte(part, '\r') >= 0 {
			return false
		}
		p.rest = rest
		if part != "" {
			parts = append(parts, part)
		}
	}
	if len(parts) > 0 {
		t := &p.texts.cut(1, p.slabSize)[0]
		t.Data = strings.Join(parts, "")
		parent.AddChild(t)
	}
	return true
}

// name consumes a name with at most one prefix; local is empty if there is none.
func (p *plainParser) name() (full, space, local string) {
	n := nameLength(p.rest)
	full = p.rest[:n]
	local = full
	hasPrefix := n > 0 && n < len(p.rest) && p.rest[n] == ':'
	if hasPrefix {
		m := nameLength(p.rest[n+1:])
		if m == 0 {
			return "", "", ""
		}
		full = p.rest[:n+1+m]
		space = full[:n]
		local = full[n+1:]
	}
	p.rest = p.rest[len(full):]
	return full, space, local
}

func nameLength(s string) int {
	if s == "" || s[0] < 'A' {
		return 0
	}
	return nameBytes.span(s)
}

var nameBytes = newByteSet(func(c byte) bool {
	isLetter := 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z'
	isDigit := '0' <= c && c <= '9'
	return isLetter || isDigit || c == '_' || c == '-' || c == '.'
})

// skip consumes prefix if it comes next, and reports whether it did.
func (p *plainParser) skip(prefix string) (found bool) {
	p.rest, found = strings.CutPrefix(p.rest, prefix)
	return found
}

func (p *plainParser) skipBlanks() {
	for p.rest != "" && isBlank(p.rest[0]) {
		p.rest = p.rest[1:]
	}
}

func isBlank(c byte) bool { return c == ' ' || c == '\n' || c == '\t' || c == '\r' }

// unescape resolves references and line ends in text or an attribute value.
func unescape(raw string) (string, bool) {
	if IsInert(raw) {
		return raw, true
	}
	if !IsText(raw) || strings.Contains(raw, "]]>") {
		return "", false
	}
	raw = normalizeLineEnds(raw)
	before, rest, found := strings.Cut(raw, "&")
	if !found {
		return raw, true
	}
	var out strings.Builder
	out.Grow(len(raw))
	for found {
		name, after, closed := strings.Cut(rest, ";")
		r, known := reference(name)
		if !closed || !known {
			return "", false
		}
		out.WriteString(before)
		out.WriteRune(r)
		before, rest, found = strings.Cut(after, "&")
	}
	out.WriteString(before)
	return out.String(), true
}

func reference(name string) (rune, bool) {
	switch name {
	case "lt":
		return '<', true
	case "gt":
		return '>', true
	case "amp":
		return '&', true
	case "apos":
		return '\'', true
	case "quot":
		return '"', true
	}
	r, isNumber := codeOf(name)
	return r, isNumber && utf8.ValidRune(r) && isChar(r)
}

// codeOf reads the name of a character reference, such as "#65" or "#x41".
func codeOf(name string) (rune, bool) {
	digits, numeric := strings.CutPrefix(name, "#")
	base := 10
	if hex, ok := strings.CutPrefix(digits, "x"); ok {
		digits = hex
		base = 16
	}
	n, err := strconv.ParseUint(digits, base, 21)
	return rune(n), numeric && err == nil
}
