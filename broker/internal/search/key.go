package search

import (
	"math"
	"sync"
	"weak"

	"github.com/beevik/etree"

	"github.com/xbroker/xbroker/qos"
	"github.com/xbroker/xbroker/qos/xmltext"
)

// Key is a topic's key as queries see it. Its tree takes many times the memory
// of its text, and so lasts only as long as the evaluations that look at it.
type Key struct {
	qos.Key
	// kept is the tree of a key that [Key.Parsed] has made.
	kept *tree

	mu     sync.Mutex
	shared weak.Pointer[tree]
}

// Parsed returns a copy that keeps its tree, for trying one key against many
// queries. The caller lets go of it afterwards.
func (k *Key) Parsed() *Key { return &Key{Key: k.Key, kept: k.tree()} }

// tree parses the key, unless it keeps its tree.
func (k *Key) tree() *tree {
	if k.kept != nil {
		return k.kept
	}
	if k.isBare() {
		return new(k.bareTree())
	}
	arena := xmltext.NewArena()
	defer arena.Release()
	root, err := arena.Parse(k.XML(), math.MaxInt16)
	if err != nil { // only the tags of a key that was not read from XML can be at fault
		root = etree.NewElement(keyName)
		root.CreateAttr("oid", k.OID)
	}
	return new(flatten(root))
}

// sharedTree is tree for evaluations that hold the trees of all keys. However
// many of them run at once, there is one copy, which the garbage collector
// takes when they have ended.
func (k *Key) sharedTree() *tree {
	if k.kept != nil {
		return k.kept
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	nodes := k.shared.Value()
	if nodes == nil {
		nodes = k.tree()
		k.shared = weak.Make(nodes)
	}
	return nodes
}

// isBare reports whether the key has only attributes, which XML would carry unchanged.
func (k *Key) isBare() bool {
	return k.Tags == "" && xmltext.IsText(k.OID) && xmltext.IsText(k.Domain) &&
		xmltext.IsText(k.ContentMime) && xmltext.IsText(k.ContentMimeExtended)
}

// bareTree builds what parsing a bare key would yield.
func (k *Key) bareTree() tree {
	attributes := append(make([]etree.Attr, 0, 4), etree.Attr{Key: "oid", Value: k.OID})
	for _, optional := range []etree.Attr{
		{Key: "contentMime", Value: k.ContentMime},
		{Key: "contentMimeExtended", Value: k.ContentMimeExtended},
		{Key: "domain", Value: k.Domain},
	} {
		if optional.Value != "" {
			attributes = append(attributes, optional)
		}
	}
	return flatten(&etree.Element{Tag: keyName, Attr: attributes})
}
