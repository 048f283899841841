// Package spelling finds the name that someone is likely to have meant.
package spelling

import (
	"strings"
	"unicode/utf8"

	"github.com/agnivade/levenshtein"
)

const (
	// maxNameBytes bounds the work of a comparison. Nobody mistypes a longer name.
	maxNameBytes = 200
	// A name may have one typo, and one more for each lettersPerTypo letters, up to maxTypos.
	lettersPerTypo = 10
	maxTypos       = 3
	// Very short names all resemble each other. One of fewer than minLetters may have no typo,
	// and one of just so many only two letters swapped.
	minLetters = 3
)

// Nearest returns the known name that the typed one is probably a misspelling of, or "".
// Case does not count, and two swapped letters count as one typo. The first of equally near names wins.
func Nearest(typed string, known []string) string {
	if len(typed) > maxNameBytes {
		return ""
	}
	typed = strings.ToLower(typed)
	nearest := ""
	fewest := allowedTypos(typed) + 1
	for _, name := range known {
		// This spares most names the comparison, which matters for the elements of each QoS.
		if !mayBeNear(typed, name, fewest) {
			continue
		}
		typos := typosBetween(typed, strings.ToLower(name))
		if typos < fewest {
			nearest = name
			fewest = typos
		}
	}
	return nearest
}

// Hint returns "; did you mean NAME?" to end an error with, or "" if no known name is near.
func Hint(typed string, known []string) string {
	nearest := Nearest(typed, known)
	if nearest == "" {
		return ""
	}
	return "; did you mean " + nearest + "?"
}

// mayBeNear reports whether the lengths of two names allow fewer typos between them than given.
func mayBeNear(a, b string, typos int) bool {
	difference := utf8.RuneCountInString(a) - utf8.RuneCountInString(b)
	return max(difference, -difference) < typos
}

func allowedTypos(typed string) int {
	letters := utf8.RuneCountInString(typed)
	if letters < minLetters {
		return 0
	}
	return min(1+letters/lettersPerTypo, maxTypos)
}

func typosBetween(a, b string) int {
	switch {
	case a == b:
		return 0
	case differBySwap(a, b):
		return 1
	case utf8.RuneCountInString(a) <= minLetters:
		return maxTypos + 1
	}
	return levenshtein.ComputeDistance(a, b)
}

// differBySwap reports whether swapping two neighbours in a gives b.
func differBySwap(a, b string) bool {
	if len(a) != len(b) {
		return false
	}
	for i := range len(a) - 1 {
		if a[i] != b[i] {
			return a[i] == b[i+1] && a[i+1] == b[i] && a[i+2:] == b[i+2:]
		}
	}
	return false
}
