package filter

import (
	"errors"
	"strings"
	"testing"

	"github.com/xbroker/xbroker/qos"
)

func checkSelectors(t *testing.T, m *qos.Message, want bool, selectors ...string) {
	t.Helper()
	for _, selector := range selectors {
		if passes(t, qos.SelectorFilter, selector, m) != want {
			t.Errorf("%.200s is not %v", selector, want)
		}
	}
}

func TestIntegersAreExact(t *testing.T) {
	m := message("", "", qos.LongProperty("id", 1541815603606036481), qos.LongProperty("least", -1<<63),
		qos.Property{Name: "unsigned", Type: "long", Raw: "18446744073709551615"},
		qos.Property{Name: "rounded", Type: "double", Raw: "1541815603606036481"})
	checkSelectors(t, m, true,
		"id = 1541815603606036481", "id > 1541815603606036480", "id <> 1541815603606036482",
		"id BETWEEN 1541815603606036481 AND 1541815603606036481", "id IN (1, 1541815603606036481L)",
		"id - 1541815603606036480 = 1", "id + 1 > id", "-id < -1541815603606036480", "id * 3 / 3 - id = 0",
		"id * id > id * id - 1", "9007199254740991 + 2 > 9007199254740992", "9007199254740993 > 9007199254740992",
		"least = -9223372036854775808", "least - 1 < least", "unsigned = 0xFFFFFFFFFFFFFFFF", "unsigned > unsigned - 1",
		"id > 1.5E18", "id / 2 > 7.7E17", "id / 0 > id", "rounded = id", "5 / 2 = 2.5", "2.5f = 2.5D", "0x1d = 29",
		strings.Repeat("id * ", 3000)+"id > id")
	checkSelectors(t, m, false,
		"id = 1541815603606036500", "id <= 1541815603606036480", "id IN (1541815603606036480, 1541815603606036482)",
		"id NOT BETWEEN id AND id", "least = -9223372036854775809", "id = '1541815603606036481'", "id = TRUE")
}

func TestArithmeticOnWhatIsAbsentIsAbsent(t *testing.T) {
	m := message("", "", qos.LongProperty("qty", 5))
	checkSelectors(t, m, true, "price * qty IS NULL", "-price IS NULL", "qty + 1 IS NOT NULL", "price + 1 <> 1")
	checkSelectors(t, m, false, "price * qty < 100", "qty - price = 5", "-price = 0", "+price >= 0", "qty / price > 0",
		"price + 1 BETWEEN 0 AND 2", "price * 0 IN (0)", "price + 1 = price + 1", "qty BETWEEN price + 0 AND 9")
}

func TestNamesMayBeQuoted(t *testing.T) {
	m := message("", "", qos.LongProperty("retry-count", 7), qos.LongProperty("max.count", 7),
		qos.LongProperty("in", 1),
		qos.StringProperty(`a "b"`, `"c"`), qos.LongProperty("नाम", 2), qos.LongProperty("ın", 3),
		qos.LongProperty("€", 4))
	checkSelectors(t, m, true, `"retry-count" = 7`, `"retry-count" = "max.count"`, `"retry-count"-"in" = 6`,
		`"a ""b""" = '"c"'`, `"Retry-Count" IS NULL`, `नाम < "max.count"`, "ın + € = 7")
	checkSelectors(t, m, false, "retry-count < 3", `"retry-count" < 3`)

	for selector, cause := range map[string]string{
		`city <> "Oslo"`: "single quotes", `city NOT IN ("Oslo")`: "single quotes", `a LIKE "x"`: "unexpected",
		`"" = 1`: "column 1", `"a = 1`: "column 1", "a = ? ": "column 5",
		"a IN": "ends too soon", "a NOT": "ends too soon",
	} {
		_, err := compile(qos.SelectorFilter, selector)
		if !errors.Is(err, qos.ErrIllegalArgument) || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: got %v, want %s", selector, err, cause)
		}
	}
}

func TestFieldsMayBeQuotedAndLong(t *testing.T) {
	fields := qos.Properties{qos.LongProperty("id", 1<<62+1)}
	for selector, want := range map[string]bool{`"id" = 4611686018427387905`: true, "id = 4611686018427387904": false} {
		test, err := Fields(selector, qos.Properties{qos.LongProperty("id", 0)})
		if err != nil || test(fields) != want {
			t.Errorf("%s is not %v: %v", selector, want, err)
		}
	}
	if _, err := Fields(`"di" <> 1`, fields); err == nil {
		t.Error("an unknown quoted field is taken")
	}
}

// Evaluating the left side for each item of each list would take 2^60 steps.
func TestNestedListsTakeLinearTime(t *testing.T) {
	selector := strings.Repeat("(", 60) + "TRUE" + strings.Repeat(" IN (FALSE, TRUE))", 60)
	checkSelectors(t, message("", ""), true, selector)
}
