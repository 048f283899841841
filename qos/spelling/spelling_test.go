package spelling

import (
	"strings"
	"testing"
)

func TestNearest(t *testing.T) {
	known := []string{"reader", "admin", "$Principal", "Sql92Filter", "ab", "session.maxSessions"}
	for typed, want := range map[string]string{
		"raeder":                 "reader",
		"readers":                "reader",
		"Admin":                  "admin",
		"$Prinicpal":             "$Principal",
		"SQL92Filter":            "Sql92Filter",
		"sesion.maxSesions":      "session.maxSessions",
		"trader":                 "",
		"ax":                     "",
		"":                       "",
		strings.Repeat("a", 500): "",
	} {
		if got := Nearest(typed, known); got != want {
			t.Errorf("Nearest(%q) = %q, want %q", typed, got, want)
		}
	}
}
