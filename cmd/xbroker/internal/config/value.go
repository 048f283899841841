package config

import (
	"cmp"
	"fmt"
	"log/slog"
	"math"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/xbroker/xbroker/protocol/xmlrpc"
	"github.com/xbroker/xbroker/qos"
)

// value is a typed field as the table sees it.
type value struct {
	// allowed completes the sentence "it must be ...".
	allowed string
	// set reports whether the text is allowed.
	set    func(text string) bool
	get    func() string
	secret bool
	// isVerbatim, if set, reports whether a text counts as it stands, with its quotes and any remark.
	isVerbatim func(text string) bool
	// ownsQuotes is set if the quotes around the whole text mean something to set.
	ownsQuotes bool
}

// read sets the value from a text as the operator has written it. Its error follows the name of the property.
func (v value) read(written string) error {
	text := written
	isVerbatim := v.isVerbatim != nil && v.isVerbatim(written)
	if !isVerbatim && holdsRemark(written) {
		return fmt.Errorf("is %q, which holds a remark; "+
			"a remark needs a line of its own, and a value with such signs needs quotes", written)
	}
	if !isVerbatim && !v.ownsQuotes {
		text, _ = unquote(written)
	}
	if !v.set(text) {
		return fmt.Errorf("is %q, but must be %s", written, v.allowed)
	}
	return nil
}

// bind returns the value of a field. Parse reports whether a text is allowed.
func bind[T any](field *T, allowed string, parse func(string) (T, bool), format func(T) string) value {
	set := func(text string) bool {
		parsed, ok := parse(text)
		if ok {
			*field = parsed
		}
		return ok
	}
	get := func() string { return format(*field) }
	return value{allowed: allowed, set: set, get: get}
}

func plain[T any](v T) string { return fmt.Sprint(v) }

func matching(field *string, allowed, pattern string) value {
	parse := func(s string) (string, bool) { return s, regexp.MustCompile(pattern).MatchString(s) }
	return bind(field, allowed, parse, plain)
}

func text(field *string) value { return matching(field, "text", ``) }

// verbatim is for texts that have a syntax of their own, or none.
func verbatim(field *string) value {
	v := text(field)
	v.isVerbatim = func(string) bool { return true }
	return v
}

// path takes the name of an existing file as it stands, so that no store is left behind for the quotes in its name.
func path(field *string) value {
	v := matching(field, "the name of a file; "+backslashHint, `^\P{Cc}+$`)
	v.isVerbatim = func(written string) bool {
		_, err := os.Stat(written)
		return err == nil
	}
	return v
}

func name(field *string) value {
	return matching(field, "a name without blanks or any of /?[]", `^[^\s/?\[\]]{1,200}$`)
}

func secret(field *string) value {
	v := verbatim(field)
	v.secret = true
	return v
}

func boolean(field *bool) value {
	return bind(field, "true or false", func(s string) (bool, bool) {
		switch strings.ToLower(s) {
		case "true", "yes", "ok", "1":
			return true, true
		case "false", "no", "0":
			return false, true
		default:
			return false, false
		}
	}, plain)
}

func between[T int | int64](field *T, allowed string, least, most T) value {
	return bind(field, allowed, func(s string) (T, bool) {
		n, err := strconv.ParseInt(s, 10, 64)
		return T(n), err == nil && int64(least) <= n && n <= int64(most)
	}, plain)
}

func number[T int | int64](field *T, least T) value {
	return between(field, fmt.Sprintf("a whole number from %d", least), least, math.MaxInt)
}

// history notes that the operator has stated it, which bounds work queues too.
func history(topic *qos.Topic) value {
	v := number(&topic.History, 0)
	setNumber := v.set
	v.set = func(text string) bool {
		topic.HistoryStated = true
		return setNumber(text)
	}
	return v
}

func port(field *int) value { return between(field, "a port from 0 to 65535", 0, math.MaxUint16) }

var sizeUnits = []struct {
	suffix string
	bytes  int64
}{{"GiB", 1 << 30}, {"MiB", 1 << 20}, {"KiB", 1 << 10}, {"", 1}}

func size[T int | int64](field *T, least T) value {
	allowed := fmt.Sprintf("a number of bytes from %d, or a size such as 64KiB, 10MiB or 1GiB", least)
	parse := func(s string) (T, bool) {
		bytes, ok := parseSize(s)
		return T(bytes), ok && bytes >= int64(least)
	}
	format := func(bytes T) string { return formatSize(int64(bytes)) }
	return bind(field, allowed, parse, format)
}

func parseSize(s string) (bytes int64, ok bool) {
	for _, unit := range sizeUnits {
		digits, hasUnit := strings.CutSuffix(strings.ToLower(s), strings.ToLower(unit.suffix))
		if !hasUnit {
			continue
		}
		n, err := strconv.ParseInt(strings.TrimSpace(digits), 10, 64)
		isInRange := -1 <= n && n <= math.MaxInt/unit.bytes
		return n * unit.bytes, err == nil && isInRange
	}
	return 0, false
}

// formatSize uses the largest unit that fits without a rest.
func formatSize(bytes int64) string {
	for _, unit := range sizeUnits {
		if bytes > 0 && bytes%unit.bytes == 0 {
			return plain(bytes/unit.bytes) + unit.suffix
		}
	}
	return plain(bytes)
}

func parseDuration(s string) (time.Duration, bool) {
	if ms, err := strconv.ParseInt(s, 10, 64); err == nil {
		return qos.Millis(ms), true
	}
	d, err := time.ParseDuration(s)
	return qos.Millis(d.Milliseconds()), err == nil && d%time.Millisecond == 0
}

func formatDuration(d time.Duration) string { return plain(d.Milliseconds()) }

func duration(field *time.Duration) value {
	return bind(field, "milliseconds, or a duration such as 30s or 2h", parseDuration, formatDuration)
}

func durationFrom(field *time.Duration, least time.Duration) value {
	allowed := fmt.Sprintf("milliseconds from %d, or a duration such as 30s", least.Milliseconds())
	parse := func(s string) (time.Duration, bool) {
		d, ok := parseDuration(s)
		return d, ok && d >= least
	}
	return bind(field, allowed, parse, formatDuration)
}

func choice[T ~string](field *T, options ...T) value {
	var names []string
	for _, option := range options {
		names = append(names, cmp.Or(string(option), "empty"))
	}
	return bind(field, strings.Join(names, " or "), func(s string) (T, bool) {
		for _, option := range options {
			if strings.EqualFold(s, string(option)) {
				return option, true
			}
		}
		return "", false
	}, plain)
}

func level(field *slog.Level) value {
	return bind(field, "debug, info, warn or error", func(s string) (l slog.Level, ok bool) {
		err := l.UnmarshalText([]byte(s))
		return l, err == nil
	}, func(l slog.Level) string { return strings.ToLower(l.String()) })
}

func list(field *[]string) value {
	v := bind(field, "a comma list", func(s string) ([]string, bool) { return splitList(s), true }, joinList)
	v.ownsQuotes = true
	return v
}

// hosts keeps the list as it is written, and sets the policy from it.
func hosts(field *[]string, policy *xmlrpc.Policy) value {
	const allowed = "a comma list of addresses, networks such as 10.0.0.0/8, host names, *.domain or *"
	return bind(field, allowed, func(s string) ([]string, bool) {
		var err error
		*policy, err = xmlrpc.ParsePolicy(splitList(s))
		return splitList(s), err == nil
	}, joinList)
}
