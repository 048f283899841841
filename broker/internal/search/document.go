package search

import (
	"strings"

	"github.com/antchfx/xpath"
	"github.com/beevik/etree"
)

// The node types that the library lacks, and so passes only for node().
const (
	instructionNode xpath.NodeType = -1 - iota
	declarationNode                // xmlns:prefix='…', on no axis
)

// tree is an element in document order, each followed by its attributes.
type tree []node

type node struct {
	kind                 xpath.NodeType
	prefix, local, value string
	// These are places in the tree, or -1. The subtree stops before end.
	parent, previous, firstChild, end int32
}

func flatten(root *etree.Element) tree {
	t := make(tree, 0, countNodes(root))
	t.addElement(root, -1, -1)
	return t
}

// topLevel returns a document's root element and the comments and processing
// instructions around it. Each is a tree of its own, as keys are.
func topLevel(root *etree.Element) []*Key {
	tokens := []etree.Token{root}
	if root.Parent() != nil {
		tokens = root.Parent().Child
	}
	var keys []*Key
	for _, token := range tokens {
		var nodes tree
		switch t := token.(type) {
		case *etree.Element:
			nodes = flatten(t)
		case *etree.Comment:
			nodes.add(node{kind: xpath.CommentNode, value: t.Data, parent: -1, previous: -1})
		case *etree.ProcInst:
			if t.Target != "xml" { // the declaration is no node
				nodes.add(node{kind: instructionNode, local: t.Target, value: t.Inst, parent: -1, previous: -1})
			}
		}
		if nodes != nil {
			keys = append(keys, &Key{kept: &nodes})
		}
	}
	return keys
}

func countNodes(e *etree.Element) int {
	count := 1 + len(e.Attr)
	for _, token := range e.Child {
		child, isElement := token.(*etree.Element)
		if isElement {
			count += countNodes(child)
		} else {
			count++
		}
	}
	return count
}

func (t *tree) add(n node) int32 {
	at := int32(len(*t))
	n.firstChild = -1
	n.end = at + 1
	*t = append(*t, n)
	return at
}

func (t *tree) addElement(e *etree.Element, parent, previous int32) int32 {
	at := t.add(node{kind: xpath.ElementNode, prefix: e.Space, local: e.Tag, parent: parent, previous: previous})
	for _, a := range e.Attr {
		kind := xpath.AttributeNode
		declaresDefault := a.Space == "" && a.Key == "xmlns"
		if a.Space == "xmlns" || declaresDefault {
			kind = declarationNode
		}
		t.add(node{kind: kind, prefix: a.Space, local: a.Key, value: a.Value, parent: at, previous: -1})
	}
	last := int32(-1)
	for _, token := range e.Child {
		switch child := token.(type) {
		case *etree.Element:
			last = t.addElement(child, at, last)
		case *etree.CharData:
			last = t.add(node{kind: xpath.TextNode, value: child.Data, parent: at, previous: last})
		case *etree.Comment:
			last = t.add(node{kind: xpath.CommentNode, value: child.Data, parent: at, previous: last})
		case *etree.ProcInst:
			n := node{kind: instructionNode, local: child.Target, value: child.Inst, parent: at, previous: last}
			last = t.add(n)
		}
		if (*t)[at].firstChild < 0 {
			(*t)[at].firstChild = last
		}
	}
	(*t)[at].end = int32(len(*t))
	return at
}

// ref names a node: the place of its key, then its place in that tree. Refs
// compare in document order.
type ref int64

const (
	rootRef    ref = -2
	wrapperRef ref = -1

	wrapperName = "xmlBlaster"
	keyName     = "key"
)

// isAboveKeys reports whether r is the root or the wrapper, which are in no key's tree.
func (r ref) isAboveKeys() bool { return r < 0 }

func (r ref) key() int     { return int(r >> 32) }
func (r ref) place() int32 { return int32(r) }

// at returns the node at another place in the same key.
func (r ref) at(place int32) ref { return r>>32<<32 | ref(place) }

// keyRef returns the top node of a key.
func keyRef(key int) ref { return ref(key) << 32 }

var (
	rootNode    = node{kind: xpath.RootNode}
	wrapperNode = node{kind: xpath.ElementNode, local: wrapperName}
)

// document is what one evaluation sees, and counts its work.
type document struct {
	keys []*Key
	// trees has the tree of each key that has been looked at. They come from parse.
	trees []*tree
	parse func(*Key) *tree
	// wrapped puts <xmlBlaster> between the root and the keys.
	wrapped bool
	steps   int64
}

// load makes keys the content of the document. The step count goes on.
func (d *document) load(keys []*Key) {
	d.keys = keys
	d.trees = make([]*tree, len(keys))
}

func (d *document) tree(key int) tree {
	if d.trees[key] == nil {
		d.trees[key] = d.parse(d.keys[key])
	}
	return *d.trees[key]
}

// bytesPerStep prices work on strings, which bounds their memory too.
const bytesPerStep = 4

// spend ends the evaluation when its steps are used up. A panic is the only way
// out of the library's loops.
func (d *document) spend(steps int) {
	d.steps -= int64(steps)
	if d.steps < 0 {
		panic(errTooMuchWork)
	}
}

func (d *document) node(r ref) *node {
	switch r {
	case rootRef:
		return &rootNode
	case wrapperRef:
		return &wrapperNode
	default:
		return &d.tree(r.key())[r.place()]
	}
}

// text returns the string-value of a node.
func (d *document) text(r ref) string {
	var joined strings.Builder
	add := func(nodes tree) {
		for i := range nodes {
			d.spend(1)
			if nodes[i].kind == xpath.TextNode {
				d.spend(len(nodes[i].value) / bytesPerStep)
				joined.WriteString(nodes[i].value)
			}
		}
	}
	n := d.node(r)
	switch {
	case r.isAboveKeys():
		for key := range d.keys {
			add(d.tree(key))
		}
	case n.kind == xpath.ElementNode:
		add(d.tree(r.key())[r.place():n.end])
	default:
		d.spend(1 + len(n.value)/bytesPerStep)
		return n.value
	}
	return joined.String()
}

func (d *document) parent(r ref) (ref, bool) {
	switch {
	case r.isAboveKeys():
		return rootRef, r == wrapperRef
	case r.place() > 0:
		return r.at(d.node(r).parent), true
	case d.wrapped:
		return wrapperRef, true
	default:
		return rootRef, true
	}
}

// inherited returns the value of the nearest attribute of that name at or above r.
func (d *document) inherited(r ref, prefix, local string) (string, bool) {
	for ; !r.isAboveKeys(); r, _ = d.parent(r) {
		for _, n := range d.tree(r.key())[r.place()+1 : d.node(r).end] {
			d.spend(1)
			if n.kind != xpath.AttributeNode && n.kind != declarationNode {
				break
			}
			if n.prefix == prefix && n.local == local {
				return n.value, true
			}
		}
	}
	return "", false
}
