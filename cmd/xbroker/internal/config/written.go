package config

import (
	"regexp"
	"strings"
)

// This file reads values as people write them: in quotes, in lists, and with remarks.

var (
	quotedPart = regexp.MustCompile(`"[^"]*"|'[^']*'`)
	// remarkSign finds what starts a remark in other formats. In a properties file it is part of the value.
	remarkSign = regexp.MustCompile(`(^|[\s,])#|#\s|[\s,](!|//|;|--)\s`)
)

func holdsRemark(written string) bool {
	return remarkSign.MatchString(quotedPart.ReplaceAllString(written, "quoted"))
}

// unquote removes the quotes from a text that is quoted as a whole, and reports whether it was.
func unquote(written string) (string, bool) {
	if written == "" || quotedPart.FindString(written) != written {
		return written, false
	}
	return written[1 : len(written)-1], true
}

// listItem is what stands between the commas of a list.
type listItem struct {
	text     string
	isQuoted bool
}

// splitAtCommas also reads a list that is quoted as a whole.
func splitAtCommas(written string) []listItem {
	inner, isQuoted := unquote(written)
	if isQuoted && strings.Contains(inner, ",") {
		written = inner
	}
	var items []listItem
	for part := range strings.SplitSeq(written, ",") {
		text, isQuoted := unquote(strings.TrimSpace(part))
		if text != "" {
			items = append(items, listItem{text, isQuoted})
		}
	}
	return items
}

// splitList splits at commas, and at the blanks of an item that has no quotes.
func splitList(written string) []string {
	var words []string
	for _, item := range splitAtCommas(written) {
		if item.isQuoted {
			words = append(words, item.text)
		} else {
			words = append(words, strings.Fields(item.text)...)
		}
	}
	return words
}

func joinList(items []string) string {
	written := make([]string, len(items))
	for i, item := range items {
		written[i] = item
		if strings.Contains(item, " ") {
			written[i] = `"` + item + `"`
		}
	}
	return strings.Join(written, ",")
}
