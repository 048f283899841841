package search

import "github.com/antchfx/xpath"

// navigator is the library's cursor on a document. Each move costs a step.
type navigator struct {
	*document
	at ref
}

func (n *navigator) NodeType() xpath.NodeType { return n.node(n.at).kind }
func (n *navigator) LocalName() string        { return n.node(n.at).local }
func (n *navigator) Prefix() string           { return n.node(n.at).prefix }
func (n *navigator) Value() string            { return n.text(n.at) }
func (n *navigator) MoveToRoot()              { n.at = rootRef }

func (n *navigator) Copy() xpath.NodeNavigator { return new(*n) }

func (n *navigator) MoveTo(other xpath.NodeNavigator) bool {
	n.at = other.(*navigator).at
	return true
}

func (n *navigator) move(to ref, possible bool) bool {
	if n.spend(1); possible {
		n.at = to
	}
	return possible
}

func (n *navigator) MoveToParent() bool { return n.move(n.parent(n.at)) }

func (n *navigator) MoveToChild() bool {
	switch {
	case n.at == rootRef && n.wrapped:
		return n.move(wrapperRef, true)
	case n.at < 0:
		return n.move(keyRef(0), len(n.keys) > 0)
	default:
		child := n.node(n.at).firstChild
		return n.move(n.at.at(max(child, 0)), child >= 0)
	}
}

func (n *navigator) MoveToNextAttribute() bool {
	if n.at < 0 {
		return false
	}
	nodes := n.tree(n.at.key())
	next := n.at.place() + 1
	for int(next) < len(nodes) && nodes[next].kind == declarationNode {
		n.spend(1)
		next++
	}
	return n.move(n.at.at(next), int(next) < len(nodes) && nodes[next].kind == xpath.AttributeNode)
}

func (n *navigator) MoveToNext() bool {
	switch current := n.node(n.at); {
	case n.at < 0 || current.kind == xpath.AttributeNode:
		return false
	case current.parent < 0:
		return n.move(keyRef(n.at.key()+1), n.at.key()+1 < len(n.keys))
	default:
		return n.move(n.at.at(current.end), current.end < n.node(n.at.at(current.parent)).end)
	}
}

func (n *navigator) MoveToPrevious() bool {
	switch current := n.node(n.at); {
	case n.at < 0:
		return false
	case current.parent < 0:
		return n.move(keyRef(n.at.key()-1), n.at.key() > 0)
	default:
		return n.move(n.at.at(max(current.previous, 0)), current.previous >= 0)
	}
}

func (n *navigator) MoveToFirst() (moved bool) {
	for n.MoveToPrevious() {
		moved = true
	}
	return moved
}
