package xmltext

import (
	"strconv"

	"github.com/beevik/etree"
)

// Builder writes XML in the spelling that clients search with patterns: single
// quotes, attributes in the order given, and no blank before "/>".
type Builder struct {
	buf   []byte
	inTag bool
	// The names of the open elements; the outer ones take no allocation.
	depth int
	outer [4]string
	inner []string
}

// Onto returns a builder that appends to dst. See [Builder.Bytes].
func Onto(dst []byte) *Builder { return &Builder{buf: dst} }

// Start opens an element.
func (b *Builder) Start(name string) *Builder {
	if b.buf == nil {
		b.buf = make([]byte, 0, 128)
	}
	b.closeTag()
	b.buf = append(b.buf, '<')
	b.buf = append(b.buf, name...)
	if b.depth < len(b.outer) {
		b.outer[b.depth] = name
	} else {
		b.inner = append(b.inner, name)
	}
	b.depth++
	b.inTag = true
	return b
}

// Attr adds an attribute to the element just started.
func (b *Builder) Attr(name, value string) *Builder {
	b.buf = appendAttrStart(b.buf, name)
	b.buf = AppendAttr(b.buf, value)
	b.buf = append(b.buf, '\'')
	return b
}

func appendAttrStart(dst []byte, name string) []byte {
	dst = append(dst, ' ')
	dst = append(dst, name...)
	return append(dst, "='"...)
}

// Optional is Attr, unless value is empty.
func (b *Builder) Optional(name, value string) *Builder {
	if value == "" {
		return b
	}
	return b.Attr(name, value)
}

// Int is Attr for a number.
func (b *Builder) Int(name string, value int64) *Builder {
	b.buf = appendAttrStart(b.buf, name)
	b.buf = strconv.AppendInt(b.buf, value, 10)
	b.buf = append(b.buf, '\'')
	return b
}

// Bool is Attr for a truth value.
func (b *Builder) Bool(name string, value bool) *Builder {
	return b.Attr(name, strconv.FormatBool(value))
}

// Text adds escaped text.
func (b *Builder) Text(text string) *Builder {
	if text != "" {
		b.closeTag()
		b.buf = AppendText(b.buf, text)
	}
	return b
}

// Raw adds markup as it is.
func (b *Builder) Raw(markup string) *Builder {
	if markup != "" {
		b.closeTag()
		b.buf = append(b.buf, markup...)
	}
	return b
}

// Flag adds an element that holds a truth value, unless that is the default.
func (b *Builder) Flag(name string, value, byDefault bool) *Builder {
	switch value {
	case byDefault:
		return b
	case true:
		return b.Start(name).End()
	default:
		return b.Start(name).Text("false").End()
	}
}

// Element adds e with its attributes, text and descendants, but no comments.
func (b *Builder) Element(e *etree.Element) *Builder {
	b.Start(e.FullTag())
	for _, a := range e.Attr {
		b.Attr(a.FullKey(), a.Value)
	}
	return b.Content(e).End()
}

// Content adds what Element would put between the tags of e.
func (b *Builder) Content(e *etree.Element) *Builder {
	for _, token := range e.Child {
		switch t := token.(type) {
		case *etree.CharData:
			b.Text(t.Data)
		case *etree.Element:
			b.Element(t)
		}
	}
	return b
}

// End closes the innermost open element.
func (b *Builder) End() *Builder {
	name := b.popName()
	if b.inTag {
		b.buf = append(b.buf, "/>"...)
		b.inTag = false
		return b
	}
	b.buf = append(b.buf, "</"...)
	b.buf = append(b.buf, name...)
	b.buf = append(b.buf, '>')
	return b
}

// popName removes the innermost element from those that are open, and returns its name.
func (b *Builder) popName() string {
	b.depth--
	if b.depth < len(b.outer) {
		return b.outer[b.depth]
	}
	last := len(b.inner) - 1
	name := b.inner[last]
	b.inner = b.inner[:last]
	return name
}

// String closes all open elements and returns the document.
func (b *Builder) String() string { return string(b.Bytes()) }

// Bytes is String without the copy.
func (b *Builder) Bytes() []byte {
	for b.depth > 0 {
		b.End()
	}
	return b.buf
}

func (b *Builder) closeTag() {
	if b.inTag {
		b.buf = append(b.buf, '>')
		b.inTag = false
	}
}
