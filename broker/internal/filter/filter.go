// Package filter decides by content and client properties which messages a
// subscription or a get receives.
package filter

import (
	"log/slog"
	"mime"
	"regexp"
	"strconv"
	"strings"

	"github.com/xbroker/xbroker/broker/internal/search"
	"github.com/xbroker/xbroker/qos"
	"github.com/xbroker/xbroker/qos/xmltext"
)

// Limits bound the work of an XPath filter on one message.
type Limits struct {
	MaxDepth int
	// MaxSteps grows by stepsPerByte of the content.
	MaxSteps int64
}

const stepsPerByte = 16

// A filter runs while its topic is locked, so its size is bounded tightly.
const (
	maxFilters    = 16
	maxQueryBytes = 16 << 10
)

// test is one compiled filter.
type test func(*qos.Message) (bool, error)

// Chain is filters that must all agree. The nil chain passes everything.
type Chain struct{ tests []test }

// Compile returns nil if no filter is left. One of an unknown type or version is left
// out, with a warning, so that what is stored still compiles. See [RefuseMistakes].
func Compile(sources []qos.Filter, limits Limits, log *slog.Logger) (*Chain, error) {
	if len(sources) > maxFilters {
		return nil, qos.ErrUserConfiguration.Errorf("there are %d filters; the limit is %d", len(sources), maxFilters)
	}
	var tests []test
	for _, source := range sources {
		if !isKnown(source) {
			log.Warn("an unknown filter lets everything pass", "type", source.Type, "version", source.Version)
			continue
		}
		if len(source.Query) > maxQueryBytes {
			return nil, qos.ErrUserConfiguration.Errorf("the %s has more than %d bytes", source.Type, maxQueryBytes)
		}
		t, err := compilers[source.Type](source.Query, limits)
		if err != nil {
			code := qos.ErrUserConfiguration
			if source.Type == qos.SelectorFilter {
				code = qos.ErrIllegalArgument
			}
			return nil, code.Errorf("the %s %.200q is not valid: %v", source.Type, source.Query, err)
		}
		warnOfHyphens(source, log)
		tests = append(tests, t)
	}
	if tests == nil {
		return nil, nil
	}
	return &Chain{tests}, nil
}

// Pass reports whether every filter lets m through.
func (c *Chain) Pass(m *qos.Message) (bool, error) {
	if c == nil {
		return true, nil
	}
	for _, t := range c.tests {
		if pass, err := t(m); !pass {
			return false, err
		}
	}
	return true, nil
}

var compilers = map[string]func(query string, limits Limits) (test, error){
	qos.RegexFilter:    regexTest,
	qos.LengthFilter:   lengthTest,
	qos.XPathFilter:    xpathTest,
	qos.SelectorFilter: selectorTest,
}

func isKnown(source qos.Filter) bool {
	hasKnownVersion := source.Version == "" || source.Version == qos.FilterVersion
	return compilers[source.Type] != nil && hasKnownVersion
}

// wholeMatch compiles an expression that must match all of a text.
func wholeMatch(expression string) (*regexp.Regexp, error) {
	if _, err := regexp.Compile(expression); err != nil { // alone first: "a)(b" is valid once wrapped
		return nil, err
	}
	return regexp.Compile(`\A(?:` + expression + `)\z`)
}

func regexTest(query string, _ Limits) (test, error) {
	pattern, err := wholeMatch(query)
	return func(m *qos.Message) (bool, error) { return pattern.Match(m.Content), nil }, err
}

func lengthTest(query string, _ Limits) (test, error) {
	limit, err := strconv.ParseInt(query, 10, 64)
	return func(m *qos.Message) (bool, error) { return int64(len(m.Content)) <= limit, nil }, err
}

func xpathTest(query string, limits Limits) (test, error) {
	expression, err := search.Compile(query)
	return func(m *qos.Message) (bool, error) {
		isXML, charset := xmlType(m.Key.ContentMime)
		if !isXML {
			return true, nil
		}
		root, err := xmltext.ParseContent(m.Content, charset, limits.MaxDepth)
		if err != nil {
			return false, nil // content that is not XML matches nothing
		}
		pass, err := expression.Test(root, limits.MaxSteps+stepsPerByte*int64(len(m.Content)))
		if err != nil {
			return false, qos.ErrUserConfiguration.Errorf("the %s failed: %v", qos.XPathFilter, err)
		}
		return pass, nil
	}, err
}

// xmlType reports whether a media type is one of XML's, and returns its charset parameter.
func xmlType(contentType string) (isXML bool, charset string) {
	name, _, hasParameters := strings.Cut(contentType, ";")
	name = strings.ToLower(strings.TrimSpace(name))
	isXML = name == "text/xml" || name == "application/xml" || strings.HasSuffix(name, "+xml")
	if !isXML || !hasParameters {
		return isXML, ""
	}
	_, parameters, _ := mime.ParseMediaType(contentType) // broken parameters name no charset
	return true, parameters["charset"]
}

func selectorTest(query string, _ Limits) (test, error) {
	selector, err := parseSelector(query)
	return func(m *qos.Message) (bool, error) { return selector(m.QoS.Properties) == true, nil }, err
}
