package qos

import (
	"slices"
	"strings"
)

var filterEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, `'`, `\'`)

// Escape returns a value as it must stand between the quotes of a session filter.
func Escape(value string) string { return filterEscapes.Replace(value) }

// Quote returns a value as a string of a session filter.
func Quote(value string) string { return `"` + Escape(value) + `"` }

// CutQuoted reads the string in single or double quotes that text starts with.
func CutQuoted(text string) (value, rest string, ok bool) {
	if text == "" || text[0] != '"' && text[0] != '\'' {
		return "", text, false
	}
	var unescaped []byte
	for i := 1; i < len(text); i++ {
		if text[i] == text[0] {
			return string(unescaped), text[i+1:], true
		} else if text[i] == '\\' && i+1 < len(text) && strings.IndexByte(`\"'`, text[i+1]) >= 0 {
			i++
		}
		unescaped = append(unescaped, text[i])
	}
	return "", text, false
}

// FormatRoles returns a set of roles as the property $Roles has it: quoted, sorted and parted by commas.
func FormatRoles(roles []string) string {
	quoted := slices.Compact(slices.Sorted(slices.Values(roles)))
	for i, role := range quoted {
		quoted[i] = Quote(role)
	}
	return strings.Join(quoted, ",")
}

// ParseRoles reads quoted roles that are parted by commas or blanks.
func ParseRoles(text string) (roles []string, err error) {
	const separators = ", \t\r\n"
	for rest := strings.TrimLeft(text, separators); rest != ""; rest = strings.TrimLeft(rest, separators) {
		role, after, ok := CutQuoted(rest)
		if !ok {
			return nil, ErrIllegalArgument.Errorf("%.80q is not a list of quoted roles", text)
		}
		roles, rest = append(roles, role), after
	}
	return roles, nil
}
