package search

import (
	"slices"
	"testing"

	"github.com/xbroker/xbroker/qos"
)

func TestNamespaceURISeesDefaultNamespaces(t *testing.T) {
	keys := []*Key{
		{Key: qos.Key{OID: "0", Tags: "<a xmlns='urn:d' x='1'><b>text</b></a>"}},
		{Key: qos.Key{OID: "1", Tags: "<a xmlns='urn:d'><b xmlns=''/></a>"}},
	}
	for query, want := range map[string][]int{
		"//a[namespace-uri() = 'urn:d']": {0, 1},
		"//b[namespace-uri() = 'urn:d']": {0},
		"//b[namespace-uri() = '']":      {1},
		"//@*[namespace-uri()]":          nil,
		"//text()[namespace-uri()]":      nil,
		"/*[namespace-uri()]":            nil,
	} {
		e, err := CompileQuery(query)
		if err != nil {
			t.Fatal(err)
		}
		if got, err := e.Select(keys, manySteps); !slices.Equal(got, want) || err != nil {
			t.Errorf("%s selects %v (%v), want %v", query, got, err, want)
		}
	}
}
