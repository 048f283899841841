package search

import "github.com/antchfx/xpath"

// navigator is the library's cursor on a document. Each move costs a step.
type navigator struct {
	*document
	cursor ref
}

func (n *navigator) NodeType() xpath.NodeType { return n.node(n.cursor).kind }
func (n *navigator) LocalName() string        { return n.node(n.cursor).local }
func (n *navigator) Prefix() string           { return n.node(n.cursor).prefix }
func (n *navigator) Value() string            { return n.text(n.cursor) }
func (n *navigator) MoveToRoot()              { n.cursor = rootRef }

func (n *navigator) Copy() xpath.NodeNavigator { return new(*n) }

func (n *navigator) MoveTo(other xpath.NodeNavigator) bool {
	n.cursor = other.(*navigator).cursor
	return true
}

// move goes to a node if that is possible, and reports whether it was.
func (n *navigator) move(to ref, possible bool) bool {
	n.spend(1)
	if possible {
		n.cursor = to
	}
	return possible
}

func (n *navigator) MoveToParent() bool { return n.move(n.parent(n.cursor)) }

func (n *navigator) MoveToChild() bool {
	switch {
	case n.cursor == rootRef && n.wrapped:
		return n.move(wrapperRef, true)
	case n.cursor.isAboveKeys():
		return n.move(keyRef(0), len(n.keys) > 0)
	default:
		child := n.node(n.cursor).firstChild
		return n.move(n.cursor.at(max(child, 0)), child >= 0)
	}
}

func (n *navigator) MoveToNextAttribute() bool {
	if n.cursor.isAboveKeys() {
		return false
	}
	nodes := n.tree(n.cursor.key())
	next := n.cursor.place() + 1
	for int(next) < len(nodes) && nodes[next].kind == declarationNode {
		n.spend(1)
		next++
	}
	isAttribute := int(next) < len(nodes) && nodes[next].kind == xpath.AttributeNode
	return n.move(n.cursor.at(next), isAttribute)
}

func (n *navigator) MoveToNext() bool {
	current := n.node(n.cursor)
	switch {
	case n.cursor.isAboveKeys() || current.kind == xpath.AttributeNode:
		return false
	case current.parent < 0:
		return n.move(keyRef(n.cursor.key()+1), n.cursor.key()+1 < len(n.keys))
	default:
		parent := n.node(n.cursor.at(current.parent))
		return n.move(n.cursor.at(current.end), current.end < parent.end)
	}
}

func (n *navigator) MoveToPrevious() bool {
	current := n.node(n.cursor)
	switch {
	case n.cursor.isAboveKeys():
		return false
	case current.parent < 0:
		return n.move(keyRef(n.cursor.key()-1), n.cursor.key() > 0)
	default:
		return n.move(n.cursor.at(max(current.previous, 0)), current.previous >= 0)
	}
}

func (n *navigator) MoveToFirst() (moved bool) {
	for n.MoveToPrevious() {
		moved = true
	}
	return moved
}
