// Package xmltext is the one place where bytes become text and text becomes
// XML, and back. It serves the other packages of this module and is not part
// of the offered API.
package xmltext

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"iter"
	"strings"
	"unicode/utf8"

	"github.com/beevik/etree"
)

// maxNodes bounds the elements and attributes of one document, since a tree
// takes some forty times the memory of its shortest spelling.
const maxNodes = 1 << 20

var (
	errDoctype      = errors.New("a DOCTYPE is not allowed")
	errNoRoot       = errors.New("there is no root element")
	errOutsideRoot  = errors.New("there is content outside the root element")
	errTooManyNodes = fmt.Errorf("there are more than %d elements and attributes", maxNodes)
)

// Parse returns the root of a well-formed document without a DOCTYPE, nested at
// most maxDepth deep. Adjacent text and CDATA are joined into one node, and a
// literal tab or line break in an attribute value is a blank. The tree's strings
// may share memory with doc.
//
// Valid UTF-8 is taken as such whatever the declaration says, because an inner
// document keeps its declaration after the outer one has been decoded.
func Parse(doc string, maxDepth int) (*etree.Element, error) {
	return (*Arena)(nil).Parse(doc, maxDepth)
}

// Parse is [Parse] for a tree that is needed only until [Arena.Release].
func (a *Arena) Parse(doc string, maxDepth int) (*etree.Element, error) {
	if !utf8.ValidString(doc) {
		decoded, err := DecodeXML([]byte(doc), "")
		if err != nil {
			return nil, err
		}
		doc = decoded
	}
	doc = strings.TrimPrefix(doc, byteOrderMark)
	if root := a.parsePlain(doc, maxDepth); root != nil {
		return root, nil
	}
	return parseGeneral(doc, maxDepth, false)
}

// ParseContent is Parse for the content of a message, where a DOCTYPE is passed over. The charset
// may be empty, and counts only if the document names none. If there are comments or processing
// instructions around the root, they are children of its parent.
func ParseContent(data []byte, charset string, maxDepth int) (*etree.Element, error) {
	doc, err := decodeContent(data, charset)
	if err != nil {
		return nil, err
	}
	if root := (*Arena)(nil).parsePlain(doc, maxDepth); root != nil {
		return root, nil
	}
	return parseGeneral(doc, maxDepth, true)
}

// ParseFile is Parse for an operator's file, where a DOCTYPE is passed over.
func ParseFile(data []byte, maxDepth int) (*etree.Element, error) {
	doc, err := decodeXMLFile(data)
	if err != nil {
		return nil, err
	}
	return parseGeneral(doc, maxDepth, true)
}

// parseGeneral reads any document with etree. It is the slow path; see [plainParser].
func parseGeneral(text string, maxDepth int, allowDoctype bool) (*etree.Element, error) {
	if strings.Count(text, "<")/2+strings.Count(text, "=") > maxNodes {
		return nil, errTooManyNodes
	}
	text, err := prepare(text, allowDoctype)
	if err != nil {
		return nil, err
	}
	doc := etree.NewDocument()
	doc.ReadSettings = etree.ReadSettings{PreserveDuplicateAttrs: true, MaxDepth: maxDepth + 1}
	err = doc.ReadFromString(text)
	switch {
	case errors.Is(err, etree.ErrMaxDepth):
		return nil, tooDeep(maxDepth)
	case errors.Is(err, etree.ErrXML):
		return nil, describeMismatch(text)
	case err != nil:
		return nil, err
	}
	root := doc.Root()
	if root == nil {
		return nil, errNoRoot
	}
	if hasContentOutside(doc, root) {
		return nil, errOutsideRoot
	}
	return root, tidy(root, maxDepth, maxDepth)
}

// hasContentOutside reports whether doc has text or another element beside its root.
func hasContentOutside(doc *etree.Document, root *etree.Element) bool {
	for _, token := range doc.Child {
		switch t := token.(type) {
		case *etree.Element:
			if t != root {
				return true
			}
		case *etree.CharData:
			if strings.Trim(t.Data, blanks) != "" {
				return true
			}
		}
	}
	return false
}

func tooDeep(maxDepth int) error {
	return fmt.Errorf("elements are nested more than %d deep", maxDepth)
}

// describeMismatch finds the line and the tags, which etree does not report.
func describeMismatch(text string) error {
	decoder := xml.NewDecoder(strings.NewReader(text))
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	for {
		if _, err := decoder.Token(); err != nil {
			return err
		}
	}
}

// tidy refuses what etree lets pass, and joins adjacent text.
func tidy(e *etree.Element, depthLeft, maxDepth int) error {
	if depthLeft == 0 {
		return tooDeep(maxDepth)
	}
	if name, found := repeatedAttr(e.Attr); found {
		return fmt.Errorf("<%s> has the attribute %s twice", e.FullTag(), name)
	}
	children := e.Child
	e.Child = children[:0]
	var text strings.Builder
	flushText := func() {
		if text.Len() > 0 {
			e.Child = append(e.Child, etree.NewText(text.String()))
			text.Reset()
		}
	}
	for _, token := range children {
		switch t := token.(type) {
		case *etree.CharData:
			text.WriteString(t.Data)
			continue
		case *etree.Element:
			if err := tidy(t, depthLeft-1, maxDepth); err != nil {
				return err
			}
		}
		flushText()
		e.Child = append(e.Child, token)
	}
	flushText()
	e.ReindexChildren()
	return nil
}

func repeatedAttr(attrs []etree.Attr) (string, bool) {
	if len(attrs) < 2 {
		return "", false
	}
	seen := make(map[[2]string]bool)
	for _, a := range attrs {
		name := [2]string{a.Space, a.Key}
		if seen[name] {
			return a.FullKey(), true
		}
		seen[name] = true
	}
	return "", false
}

// Children yields the child elements of e.
func Children(e *etree.Element) iter.Seq[*etree.Element] {
	return func(yield func(*etree.Element) bool) {
		for _, token := range e.Child {
			if child, ok := token.(*etree.Element); ok && !yield(child) {
				return
			}
		}
	}
}

// Text returns all text directly inside e, around child elements too.
func Text(e *etree.Element) string {
	var first string
	var joined []byte
	for _, token := range e.Child {
		t, ok := token.(*etree.CharData)
		if !ok {
			continue
		}
		switch {
		case first == "":
			first = t.Data
		case joined == nil:
			joined = append([]byte(first), t.Data...)
		default:
			joined = append(joined, t.Data...)
		}
	}
	if joined == nil {
		return first
	}
	return string(joined)
}

// Markup returns the content of e with its text unescaped and its child elements written out as XML.
// So markup gives the same result whether it was sent as elements or inside CDATA.
func Markup(e *etree.Element) string {
	if len(e.Child) == 1 {
		if t, ok := e.Child[0].(*etree.CharData); ok {
			return t.Data
		}
	}
	var b Builder
	for _, token := range e.Child {
		switch t := token.(type) {
		case *etree.CharData:
			b.Raw(t.Data)
		case *etree.Element:
			b.Element(t)
		}
	}
	return b.String()
}
