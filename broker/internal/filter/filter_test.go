package filter

import (
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/xbroker/xbroker/qos"
)

func compile(kind, query string) (*Chain, error) {
	limits := Limits{MaxDepth: 10, MaxSteps: 1000}
	return Compile([]qos.Filter{{Type: kind, Query: query}}, limits, slog.New(slog.DiscardHandler))
}

func message(mime, content string, properties ...qos.Property) *qos.Message {
	return &qos.Message{Unit: qos.Unit{
		Key:     qos.Key{ContentMime: mime},
		Content: []byte(content),
		QoS:     &qos.Publish{Properties: properties},
	}}
}

func passes(t *testing.T, kind, query string, m *qos.Message) bool {
	t.Helper()
	chain, err := compile(kind, query)
	if err != nil {
		t.Fatal(err)
	}
	pass, err := chain.Pass(m)
	if err != nil {
		t.Fatal(err)
	}
	return pass
}

func TestContentFilters(t *testing.T) {
	for _, c := range []struct {
		kind, query, mime, content string
		want                       bool
	}{
		{qos.RegexFilter, "a|ab", "", "ab", true},
		{qos.RegexFilter, "a", "", "ab", false},
		{qos.RegexFilter, ".*", "", "a\nb", false},
		{qos.LengthFilter, "3", "", "abc", true},
		{qos.LengthFilter, "3", "", "äö", false},
		{qos.XPathFilter, "/q/@bid > 10", "text/xml", "<q bid='12'/>", true},
		{qos.XPathFilter, "/q/@bid > 10", "image/svg+xml", "<q bid='9'/>", false},
		{qos.XPathFilter, "true()", "text/xml", "<q", false},
		{qos.XPathFilter, "true()", "text/xml", "<!DOCTYPE q [<!ENTITY e 'x'>]><q>&e;</q>", false},
		{qos.XPathFilter, "false()", "text/html", "<q/>", true},
		{"NoSuchFilter", "(", "", "", true},
	} {
		if got := passes(t, c.kind, c.query, message(c.mime, c.content)); got != c.want {
			t.Errorf("%s %q on %q: got %v", c.kind, c.query, c.content, got)
		}
	}
}

func TestAnXPathFilterThatWorksTooLongFails(t *testing.T) {
	chain, _ := compile(qos.XPathFilter, "//a[//a]")
	pass, err := chain.Pass(message("text/xml", "<r>"+strings.Repeat("<a/>", 100)+"</r>"))
	if pass || !errors.Is(err, qos.ErrUserConfiguration) {
		t.Errorf("got %v, %v", pass, err)
	}
}

func TestBrokenQueries(t *testing.T) {
	for kind, queries := range map[string][]string{
		qos.RegexFilter:  {"(", "a)(b", `(a)\1`, "a(?=b)"},
		qos.LengthFilter: {"many", ""},
		qos.XPathFilter:  {"//[", ""},
		qos.SelectorFilter: {"", "a = = 1", "a = 'x", "a IN ()", "a NOT 1", "a LIKE b", "a LIKE 'x!' ESCAPE '!'",
			"a LIKE 'x' ESCAPE ''", "a REGEX '('", "a IS 1", "(a", "a b",
			strings.Repeat("(", 99) + "a" + strings.Repeat(")", 99)},
	} {
		want := qos.ErrUserConfiguration
		if kind == qos.SelectorFilter {
			want = qos.ErrIllegalArgument
		}
		for _, query := range queries {
			if _, err := compile(kind, query); !errors.Is(err, want) {
				t.Errorf("%s %q: got %v, want %s", kind, query, err, want)
			}
		}
	}
}

func TestSelectors(t *testing.T) {
	m := message("", "", qos.Property{Name: "qty", Type: "Integer", Raw: "5"}, qos.StringProperty("code", "7"),
		qos.StringProperty("owner", "O'Neil & Co"), qos.Property{Name: "rush", Type: "boolean", Raw: "TRUE"},
		qos.StringProperty("ref", "a_b\n"), qos.StringProperty("end", "text"))
	for want, selectors := range map[bool][]string{
		true: {
			"qty / 2 = 2.5", "-qty = -5E0", "(qty + 1) * 2 = 12", "qty ^= 4", "code = '7'", "code <> 7",
			"owner = 'O''Neil & Co'", "rush", "rush = true", "qty not between 1 and 4", "qty IN (4, 5)",
			"code NOT IN (7)", "ref LIKE 'a!_b%' ESCAPE '!'", "owner REGEX 'O.*o'", "absent IS NULL", "absent <> 1",
			"absent NOT LIKE '%'", "NOT absent > 1", "absent + 1 IS NULL", "end = 'text'",
		},
		false: {
			"code = 7", "code < 8", "qty = '5'", "qty", "rush > FALSE", "owner LIKE 'O.*'", "owner REGEX 'Neil'",
			"QTY = 5", "absent = absent", "absent >= 0", "qty IS NULL", "code + 1 = 8", "0 / 0 <= 0 / 0",
			"qty LIKE '5'",
		},
	} {
		for _, selector := range selectors {
			if passes(t, qos.SelectorFilter, selector, m) != want {
				t.Errorf("%s is not %v", selector, want)
			}
		}
	}
}

// generated is an expression printed with the fewest parentheses, and its value.
type generated[T any] struct {
	text  string
	level int
	value T
}

func (g generated[T]) at(level int) string {
	if g.level < level {
		return "(" + g.text + ")"
	}
	return g.text
}

func randomNumber(r *rand.Rand, depth int) generated[float64] {
	if depth == 0 {
		n := r.IntN(4)
		return []generated[float64]{{fmt.Sprint(n), 3, float64(n)}, {"qty", 3, 5}, {"-qty", 3, -5}}[r.IntN(3)]
	}
	a := randomNumber(r, r.IntN(depth))
	b := randomNumber(r, r.IntN(depth))
	return []generated[float64]{
		{a.at(1) + " + " + b.at(2), 1, a.value + b.value},
		{a.at(1) + "-" + b.at(2), 1, a.value - b.value},
		{a.at(2) + "*" + b.at(3), 2, a.value * b.value},
		{a.at(2) + " / " + b.at(3), 2, a.value / b.value},
	}[r.IntN(4)]
}

func randomCondition(r *rand.Rand, depth int) generated[bool] {
	if depth == 0 {
		a := randomNumber(r, 2)
		b := randomNumber(r, 1)
		c := randomNumber(r, 0)
		return []generated[bool]{
			{a.text + " = " + b.text, 4, a.value == b.value},
			{a.text + " <> " + b.text, 4, a.value != b.value},
			{a.text + "<" + b.text, 4, a.value < b.value},
			{a.text + ">=" + b.text, 4, a.value >= b.value},
			{a.text + " BETWEEN " + b.text + " AND " + c.text, 4, b.value <= a.value && a.value <= c.value},
			{a.text + " not in (" + b.text + ", " + c.text + ")", 4, a.value != b.value && a.value != c.value},
		}[r.IntN(6)]
	}
	a := randomCondition(r, r.IntN(depth))
	b := randomCondition(r, r.IntN(depth))
	return []generated[bool]{
		{a.at(1) + " OR " + b.at(1), 1, a.value || b.value},
		{a.at(2) + " and " + b.at(2), 2, a.value && b.value},
		{"Not " + a.at(3), 3, !a.value},
	}[r.IntN(3)]
}

func TestRandomSelectorsKeepTheirValue(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	m := message("", "", qos.LongProperty("qty", 5))
	for range 2000 {
		if g := randomCondition(r, 4); passes(t, qos.SelectorFilter, g.text, m) != g.value {
			t.Fatalf("%s is not %v", g.text, g.value)
		}
	}
}

func FuzzSelector(f *testing.F) {
	f.Add("NOT (a + 1 BETWEEN 2 AND 3) OR b LIKE 'x!%' ESCAPE '!' AND c IN ('d', 4)")
	f.Fuzz(func(t *testing.T, selector string) {
		if _, err := compile(qos.SelectorFilter, selector); err != nil {
			return
		}
		negated, err := compile(qos.SelectorFilter, "NOT ("+selector+")")
		if err != nil {
			return
		}
		m := message("", "", qos.LongProperty("a", 1), qos.StringProperty("b", "x%"))
		opposite, _ := negated.Pass(m)
		if opposite == passes(t, qos.SelectorFilter, selector, m) {
			t.Error("NOT changes nothing")
		}
	})
}
