package search

import (
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/xbroker/xbroker/qos"
	"github.com/xbroker/xbroker/qos/xmltext"
)

func mustCompile(t *testing.T, query string) *Expression {
	t.Helper()
	e, err := CompileQuery(query)
	if err != nil {
		t.Fatal(err)
	}
	return e
}

// indexOffers reports whether a subscription would be tried, once, against a new key.
func indexOffers(e *Expression, key *Key) bool {
	var index Index[int]
	index.Add(e, 1)
	return len(index.Candidates(key.Terms())) == 1
}

func candidates(c *Catalog, e *Expression, keys []*Key) []int {
	return slices.Collect(c.Candidates(e, len(keys), func(place int) *Key { return keys[place] }))
}

// selectByCatalog is Select as the registry does it.
func selectByCatalog(c *Catalog, e *Expression, keys []*Key) ([]int, error) {
	places := candidates(c, e, keys)
	var few []*Key
	for _, place := range places {
		few = append(few, keys[place])
	}
	selected, err := e.Select(few, manySteps)
	for i, place := range selected {
		selected[i] = places[place]
	}
	return selected, err
}

// generator makes keys and queries from so few words that they often meet.
type generator struct{ *rand.Rand }

var longValue = strings.Repeat("v", maxPartBytes)

func (g generator) pick(choices ...string) string { return choices[g.IntN(len(choices))] }

func (g generator) name() string { return g.pick("a", "a", "b", "b", "c", "key", "xmlBlaster") }

func (g generator) value() string {
	return g.pick("", "x", "y", "xy", "yx", "5", "55", " 05.0", "-5", "0", "-0",
		longValue, longValue+"x", "x"+longValue)
}

func (g generator) content(depth int) string {
	var content string
	for range g.IntN(depth + 1) {
		name := g.pick(g.name(), g.name(), g.name(), "n:a")
		attribute := g.pick("", "a='%s'", "id='%s'", "id='%s'", "n:id='%s'", "xmlns:id='%s'")
		attribute = strings.Replace(attribute, "%s", g.value(), 1)
		element := fmt.Sprintf("<%s %s>%s</%[1]s>", name, attribute, g.pick(g.value(), g.content(depth-1)))
		content += g.pick(element, element, element, g.value(), "<!--x-->", "<?a x?>")
	}
	return content
}

func (g generator) key() *Key {
	key := qos.Key{OID: g.value(), Domain: g.pick("", "x", "5"), Tags: g.content(3)}
	if g.IntN(50) == 0 {
		for i := range maxTerms {
			key.Tags += fmt.Sprintf("<c id='%d'/>", i)
		}
	}
	return &Key{Key: key}
}

func (g generator) step(depth int) string {
	axis := g.pick(slices.Concat(forwardAxes, reverseAxes)...)
	test := g.pick(g.name(), g.name(), "id", "*", "node()", "text()", "comment()", instruction)
	step := g.pick(g.name(), g.name(), g.name(), "*", "@id", "@oid", "@*", "text()", axis+"::"+test, axis+"::"+test)
	for depth > 0 && g.IntN(5) < 2 {
		step += "[" + g.predicate(depth-1) + "]"
	}
	return g.pick(step, step, step, step, step, step, ".", "..")
}

func (g generator) path(depth int) string {
	path := g.step(depth)
	for g.IntN(3) == 0 {
		path += g.pick("/", "/", "//") + g.step(depth)
	}
	return path
}

func (g generator) predicate(depth int) string {
	nodes := g.pick("@id", "@id", "@oid", ".", "text()", g.name(), g.path(depth), g.path(depth))
	if g.IntN(15) == 0 {
		nodes = g.pick("/", "//", "@a | ") + g.path(0)
	}
	literal := g.pick("'"+g.value()+"'", "'"+g.value()+"'", "'"+g.value()+"'", "5", "-5", "0", "false()", "@a")
	switch g.IntN(12) {
	case 0:
		return nodes
	case 1:
		return g.pick("1", "2", "last()", "position() > 1", "count("+nodes+")", "name() = 'a'")
	case 2:
		return g.pick("not", "boolean", "string") + "(" + g.predicate(0) + ")"
	case 3, 4:
		return "(" + g.predicate(0) + g.pick(" and ", " or ") + g.predicate(0) + ")"
	case 5, 6:
		return g.pick("starts-with", "contains") + "(" + nodes + ", " + literal + ")"
	case 7:
		return literal + g.pick("=", "!=", "<", ">=") + nodes
	default:
		return nodes + "=" + literal
	}
}

func (g generator) query() string {
	start := g.pick("//", "//", "//", "//", "/", "", "/xmlBlaster/", "/xmlBlaster/key/", "/*/*/")
	switch g.IntN(10) {
	case 0:
		return g.query() + " | " + g.query()
	case 1:
		return "(" + g.query() + ")[" + g.predicate(1) + "]" + g.pick("", "/"+g.path(1))
	case 2, 3, 4:
		return start + g.pick(g.name(), "*") + "[" + g.predicate(1) + "]" + g.pick("", "", "/"+g.path(1))
	default:
		return start + g.path(2)
	}
}

func TestIndexesAgreeWithTheWholeDocument(t *testing.T) {
	narrowed := 0
	for seed := range uint64(15) {
		g := generator{rand.New(rand.NewPCG(seed, 0))}
		keys := make([]*Key, 30)
		if seed == 0 {
			keys = make([]*Key, chunkKeys+30)
		}
		for i := range keys {
			keys[i] = g.key().Parsed()
		}
		catalog := new(Catalog)
		for range 200 {
			// The catalog is now behind the list, now ahead of it.
			if compareWithWhole(t, catalog, g.query(), keys[:len(keys)-g.IntN(10)]) {
				narrowed++
			}
		}
	}
	if narrowed < 200 {
		t.Errorf("only %d queries found something with the catalog's help", narrowed)
	}
}

// compareWithWhole reports whether the query has both found keys and been spared some.
func compareWithWhole(t *testing.T, catalog *Catalog, query string, keys []*Key) bool {
	e := mustCompile(t, query)
	want, err := e.selectInWhole(keys, manySteps)
	if err != nil {
		return false
	}
	got, err := selectByCatalog(catalog, e, keys)
	if err != nil || !slices.Equal(got, want) {
		t.Fatalf("%s selects %v (%v), want %v", query, got, err, want)
	}
	var alone []int
	for place, key := range keys {
		selected, _ := e.selectInWhole([]*Key{key}, manySteps)
		if len(selected) == 0 {
			continue
		}
		alone = append(alone, place)
		if !indexOffers(e, key) {
			t.Fatalf("%s would miss the new key %s", query, key.XML())
		}
	}
	if e.perKey && !slices.Equal(alone, want) {
		t.Fatalf("%s selects %v key by key, but %v in the whole", query, alone, want)
	}
	return len(want) > 0 && len(candidates(catalog, e, keys)) < len(keys)
}

func fleet(size int) []*Key {
	keys := make([]*Key, size)
	for i := range keys {
		tags := fmt.Sprintf("<bus id='%d' kind='red'>line%[1]d<id>%[1]d</id></bus>", i)
		keys[i] = &Key{Key: qos.Key{OID: fmt.Sprintf("t.%d.", i), Domain: fmt.Sprint("d", i), Tags: tags}}
	}
	return keys
}

func TestOrdinaryQueriesLookAtFewKeys(t *testing.T) {
	keys := fleet(1000)
	keys[5].Tags += "<rare at='-01.50'/>"
	catalog := new(Catalog)
	for _, query := range []string{
		"//bus[@id='5']", "//bus[@id=5]", "//bus['5'=@id]", "//bus[id='5']", "//bus[id=5.0]", "//id[.='5']",
		"//bus[text()='line5']", "//bus/@id[.=5]", "/xmlBlaster/key[@oid='t.5.']", "//*[@id='5']",
		"//key[starts-with(@oid,'t.5.')]", "//key[contains(@oid,'.5.')]", "//key[bus/@id='5']",
		"//bus[@id='5' and @kind='red']", "//bus[@kind='red'][@id='5']", "//bus[@id='5' or id='x']",
		"//key[starts-with(@oid,'t') and bus/@id=5]", "//bus[@id='5'] | //tram", "(//bus)[@id='5']",
		"//bus[@id='5']/..", "//id[.=5]/ancestor::key", "//rare/preceding-sibling::bus[1]",
		"//rare", "//rare[1]", "//*[@at]", "//rare[@at=-1.5]", "//rare[@at < 0]",
	} {
		got := candidates(catalog, mustCompile(t, query), keys)
		if !slices.Equal(got, []int{5}) {
			t.Errorf("%s looks at %d keys, want only the one that it selects", query, len(got))
		}
	}
	got := candidates(catalog, Domain("d5"), keys)
	if !slices.Equal(got, []int{5}) {
		t.Errorf("a domain query looks at %d keys", len(got))
	}
}

func TestQueriesShareACatalogWhileItGrows(t *testing.T) {
	keys := fleet(200)
	catalog := new(Catalog)
	var group sync.WaitGroup
	for _, query := range []string{"//bus[@id=5]", "//key[contains(@oid,'.5.')]", "//key[6]", "(//bus)[6]"} {
		e := mustCompile(t, query)
		group.Go(func() {
			for count := 10; count <= len(keys); count += 10 {
				got, err := selectByCatalog(catalog, e, keys[:count])
				if err != nil || !slices.Equal(got, []int{5}) {
					t.Errorf("%s selects %v of %d keys (%v)", query, got, count, err)
				}
			}
		})
	}
	group.Wait()
}

func TestChunksShareTheStepLimit(t *testing.T) {
	const limit = 50 * chunkKeys
	keys := fleet(10 * chunkKeys)
	e := mustCompile(t, "//bus")
	if _, err := e.Select(keys[:chunkKeys], limit); err != nil {
		t.Errorf("one chunk: %v", err)
	}
	if _, err := e.Select(keys, limit); err == nil {
		t.Error("ten chunks have had the limit each")
	}
}

func TestACostlyLookupGivesWayToTheEvaluation(t *testing.T) {
	keys := fleet(100)
	e := mustCompile(t, "//key["+strings.Repeat("contains(@oid,'none') or ", 2*visitsPerKey)+"@oid='t.5.']")
	if len(candidates(new(Catalog), e, keys)) != len(keys) {
		t.Error("the lookup has gone through all terms for each operand")
	}
}

func TestQueriesLeaveNoTreesBehind(t *testing.T) {
	keys := fleet(10)
	if _, err := mustCompile(t, "(//bus)[last()]").Select(keys, manySteps); err != nil {
		t.Fatal(err)
	}
	runtime.GC()
	for _, key := range keys {
		if key.kept != nil || key.shared.Value() != nil {
			t.Errorf("%s still has its tree", key.OID)
		}
	}
}

func TestABareKeyHasTheTreeOfItsXML(t *testing.T) {
	for _, key := range []qos.Key{
		{},
		{OID: " a\t\r\n<&'\"ö ", ContentMime: "text/xml", ContentMimeExtended: "1", Domain: "d"},
		{OID: "a\x00", Domain: "\xff"},
	} {
		root, err := xmltext.Parse(key.XML(), math.MaxInt16)
		if err != nil {
			t.Fatal(err)
		}
		got := *(&Key{Key: key}).tree()
		if !reflect.DeepEqual(got, flatten(root)) {
			t.Errorf("%s has the tree %v", key.XML(), got)
		}
	}
}
