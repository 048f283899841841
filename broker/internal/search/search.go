// Package search runs XPath 1.0 over topic keys and message content, with a
// bound on the work of each evaluation.
//
// Keys and content are parsed with etree, and antchfx/xpath walks the axes and
// tests the nodes. Predicates, operators and functions are evaluated here,
// because that library gets positions and type conversions wrong without saying
// so (see TestExpressions).
package search

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/beevik/etree"

	"github.com/xbroker/xbroker/qos"
	"github.com/xbroker/xbroker/qos/xmltext"
)

// Key is a topic's key, which is parsed when a query first looks at it.
type Key struct {
	qos.Key
	parse sync.Once
	nodes tree
}

func (k *Key) tree() tree {
	k.parse.Do(func() {
		root, err := xmltext.Parse(k.XML(), math.MaxInt16)
		if err != nil { // only the tags of a key that was not read from XML can be at fault
			root = etree.NewElement("key")
			root.CreateAttr("oid", k.OID)
		}
		k.nodes = flatten(root)
	})
	return k.nodes
}

// Expression is a compiled XPath. It is safe for concurrent use.
type Expression struct{ root expr }

// Compile reads an expression of any type.
func Compile(text string) (*Expression, error) {
	root, err := parse(text)
	if err != nil {
		return nil, err
	}
	return &Expression{root}, nil
}

// CompileQuery reads an expression that selects topics.
func CompileQuery(text string) (*Expression, error) {
	e, err := Compile(text)
	if err == nil && e.root.kind != nodeSetKind {
		err = fmt.Errorf("it yields a %s, not a node-set", e.root.kind)
	}
	if err != nil {
		return nil, qos.ErrInvalidQuery.Errorf("the XPath %.200q is not valid: %v", text, err)
	}
	return e, nil
}

// Domain returns the query for the topics of a domain.
func Domain(domain string) *Expression {
	keys := []step{mustStep("child", wrapperName), mustStep("child", "key")}
	attribute := pathExpr(nil, []step{mustStep("attribute", "domain")})
	keys[1].predicates = []expr{comparison("=", attribute, stringLiteral(domain))}
	return &Expression{pathExpr(&documentRoot, keys)}
}

// Select evaluates a query on the document <xmlBlaster>KEYS</xmlBlaster>, and
// returns the places in keys of those that hold a selected node, rising.
func (e *Expression) Select(keys []*Key, maxSteps int64) ([]int, error) {
	result, err := e.evaluate(&document{keys: keys, wrapped: true}, maxSteps)
	if err != nil {
		return nil, qos.ErrInvalidQuery.Errorf("%v", err)
	}
	var places []int
	for _, r := range result.(nodeSet) {
		if r < 0 {
			for i := range keys {
				places = append(places, i)
			}
			break
		}
		places = append(places, r.key())
	}
	return slices.Compact(places), nil
}

// Test returns the truth value of the expression for a document.
func (e *Expression) Test(root *etree.Element, maxSteps int64) (bool, error) {
	content := new(Key)
	content.parse.Do(func() { content.nodes = flatten(root) })
	result, err := e.evaluate(&document{keys: []*Key{content}}, maxSteps)
	return err == nil && toBoolean(result), err
}

var errTooMuchWork = errors.New("too much work")

func (e *Expression) evaluate(d *document, maxSteps int64) (result value, err error) {
	defer func() {
		switch cause := recover(); {
		case cause == nil:
		case d.steps < 0:
			err = fmt.Errorf("the XPath takes more than %d steps (limits.xpathSteps)", maxSteps)
		default:
			err = fmt.Errorf("the XPath cannot be evaluated: %v", cause)
		}
	}()
	d.steps = maxSteps
	return e.root.eval(focus{document: d, node: rootRef, position: 1, size: 1}), nil
}
