package filter

import (
	"cmp"
	"math"
	"math/big"
	"strconv"
	"strings"
)

// A number of a selector is a float64, except that an integer too long for one is a *big.Int.
const (
	// firstLong is the least magnitude at which a float64 stands for several integers.
	firstLong = 1 << 53
	// maxExactBits bounds the work on integers. Longer ones are rounded.
	maxExactBits = 256
	// maxExactDigits has room for that many bits in decimal.
	maxExactDigits = 80
)

func parseFloat(text string) (any, error) { return strconv.ParseFloat(text, 64) }

// parseNumber reads a decimal number, and an integer exactly.
func parseNumber(text string) (any, error) {
	rounded, err := strconv.ParseFloat(text, 64)
	if err != nil || math.Abs(rounded) < firstLong || len(text) > maxExactDigits {
		return rounded, err
	}
	exact, isInteger := new(big.Int).SetString(text, 10)
	if !isInteger {
		return rounded, nil
	}
	return fromInteger(exact), nil
}

// parseLiteral reads a number token, which may be hexadecimal or end in Java's L, F or D.
func parseLiteral(text string) (any, error) {
	text = strings.TrimSuffix(strings.ToLower(text), "l")
	if digits, isHex := strings.CutPrefix(text, "0x"); isHex {
		n, err := strconv.ParseUint(digits, 16, 64)
		return fromInteger(new(big.Int).SetUint64(n)), err
	}
	if digits := strings.TrimRight(text, "fd"); digits != text {
		return parseFloat(digits)
	}
	return parseNumber(text)
}

func fromInteger(n *big.Int) any {
	rounded, _ := n.Float64()
	if math.Abs(rounded) < firstLong || n.BitLen() > maxExactBits {
		return rounded
	}
	return n
}

// toInteger returns nil unless v is known to be exactly some integer.
func toInteger(v any) *big.Int {
	switch n := v.(type) {
	case *big.Int:
		return n
	case float64:
		if n == math.Trunc(n) && math.Abs(n) < firstLong {
			return big.NewInt(int64(n))
		}
	}
	return nil
}

// toFloat rounds a number, and returns NaN for any other value.
func toFloat(v any) float64 {
	switch n := v.(type) {
	case float64:
		return n
	case *big.Int:
		rounded, _ := n.Float64()
		return rounded
	default:
		return math.NaN()
	}
}

func isLong(v any) bool {
	_, is := v.(*big.Int)
	return is
}

// compareNumbers compares two integers exactly, and else in floating point, as Java does.
func compareNumbers(x, y any) (outcome int, isOrdered bool) {
	if isLong(x) && isLong(y) {
		return toInteger(x).Cmp(toInteger(y)), true
	}
	first := toFloat(x)
	second := toFloat(y)
	return cmp.Compare(first, second), !math.IsNaN(first) && !math.IsNaN(second)
}

// calculate applies an arithmetic operator. It is exact if the operands and the result are integers.
func calculate(operator string, x, y any) any {
	rounded := calculateFloats(operator, toFloat(x), toFloat(y))
	mayLoseDigits := isLong(x) || isLong(y) || math.Abs(rounded) >= firstLong
	if !mayLoseDigits {
		return rounded
	}
	exact := calculateIntegers(operator, toInteger(x), toInteger(y))
	if exact == nil {
		return rounded
	}
	return fromInteger(exact)
}

func calculateFloats(operator string, x, y float64) float64 {
	switch operator {
	case "+":
		return x + y
	case "-":
		return x - y
	case "*":
		return x * y
	default:
		return x / y
	}
}

// calculateIntegers returns nil if an operand is nil, or the result is no integer.
func calculateIntegers(operator string, x, y *big.Int) *big.Int {
	switch {
	case x == nil || y == nil:
		return nil
	case operator == "+":
		return new(big.Int).Add(x, y)
	case operator == "-":
		return new(big.Int).Sub(x, y)
	case operator == "*":
		return new(big.Int).Mul(x, y)
	case y.Sign() == 0:
		return nil
	}
	quotient, remainder := new(big.Int).QuoRem(x, y, new(big.Int))
	if remainder.Sign() != 0 {
		return nil
	}
	return quotient
}
