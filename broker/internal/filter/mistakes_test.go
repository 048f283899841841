package filter

import (
	"errors"
	"log/slog"
	"strings"
	"testing"

	"github.com/xbroker/xbroker/qos"
)

func TestSlipsAreRefusedButStillCompile(t *testing.T) {
	typed := func(name string) qos.Filter { return qos.Filter{Type: name, Query: "a"} }
	selector := func(query string) qos.Filter { return qos.Filter{Type: qos.SelectorFilter, Query: query} }
	for source, cause := range map[qos.Filter]string{
		typed("SQL92Filter"):                  "did you mean Sql92Filter?",
		typed("Sql29Filter"):                  "did you mean Sql92Filter?",
		typed("SQL"):                          "did you mean Sql92Filter?",
		typed("Sql92Filter,1.0"):              "did you mean Sql92Filter?",
		typed("XpathFilter"):                  "did you mean XPathFilter?",
		typed("org.example.mime.XPathFilter"): "did you mean XPathFilter?",
		typed("RegexpFilter"):                 "did you mean GnuRegexFilter?",
		typed("ContentLengthFilter"):          "did you mean ContentLenFilter?",
		typed(""):                             "has no type",
		selector("content-type <> 'x'"):       `did you mean "content-type"?`,
		selector("x-b3-id NOT LIKE 'x%'"):     `did you mean "x-b3-id"?`,
		selector("a AND sha-1 NOT IN ('x')"):  `did you mean "sha-1"?`,

		{Type: qos.RegexFilter, Version: "1", Query: "a"}: "did you mean 1.0?",
	} {
		sources := []qos.Filter{{Type: qos.LengthFilter, Query: "9"}, source}
		if err := RefuseMistakes(sources); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%v: got %v, want %s", source, err, cause)
		}
		if _, err := Compile(sources, Limits{}, slog.New(slog.DiscardHandler)); err != nil {
			t.Errorf("%v would not be restored: %v", source, err)
		}
	}
}

func TestWhatMayBeMeantIsOnlyWarnedOf(t *testing.T) {
	for source, warning := range map[qos.Filter]string{
		{Type: "GeoFenceFilter", Query: "a"}: "lets everything pass",
		{}:                                   "lets everything pass",
		{Type: qos.SelectorFilter, Query: "retry-count < 3"}:                   "name=retry-count",
		{Type: qos.SelectorFilter, Query: "a - b < 3 AND a-1 = 2"}:             "",
		{Type: qos.SelectorFilter, Query: `"retry-count" = 'a-b' OR c = 1e-3`}: "",
		{Type: qos.RegexFilter, Version: "1.0", Query: "a-b = 'c'"}:            "",
	} {
		var log strings.Builder
		sources := []qos.Filter{source}
		_, err := Compile(sources, Limits{}, slog.New(slog.NewTextHandler(&log, nil)))
		if err := errors.Join(err, RefuseMistakes(sources)); err != nil {
			t.Errorf("%v: %v", source, err)
		}
		if got := log.String(); !strings.Contains(got, warning) || warning == "" && got != "" {
			t.Errorf("%v logs %q, want %q", source, got, warning)
		}
	}
}

func FuzzSlips(f *testing.F) {
	f.Add(qos.SelectorFilter, `a-b-1 NOT IN ("c", 0x1L)`)
	f.Fuzz(func(t *testing.T, kind, query string) {
		err := RefuseMistakes([]qos.Filter{{Type: kind, Query: query}})
		if err != nil && !errors.Is(err, qos.ErrUserConfiguration) && !errors.Is(err, qos.ErrIllegalArgument) {
			t.Errorf("got %v", err)
		}
		if _, err := compile(kind, query); err != nil && !strings.Contains(err.Error(), kind) {
			t.Errorf("%v does not name the filter", err)
		}
	})
}
