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
	if !strings.HasPrefix(text, `"`) && !strings.HasPrefix(text, `'`) {
		return "", text, false
	}
	quote := text[0]
	var unescaped []byte
	for i := 1; i < len(text); i++ {
		if text[i] == quote {
			return string(unescaped), text[i+1:], true
		}
		if startsWithEscape(text[i:]) {
			i++
		}
		unescaped = append(unescaped, text[i])
	}
	return "", text, false
}

func startsWithEscape(text string) bool {
	return len(text) > 1 && text[0] == '\\' && strings.IndexByte(`\"'`, text[1]) >= 0
}

// FormatRoles returns a set of roles as the property $Roles has it: quoted, sorted and separated by commas.
func FormatRoles(roles []string) string {
	quoted := slices.Compact(slices.Sorted(slices.Values(roles)))
	for i, role := range quoted {
		quoted[i] = Quote(role)
	}
	return strings.Join(quoted, ",")
}

// ParseRoles reads quoted roles that are separated by commas or blanks.
func ParseRoles(text string) (roles []string, err error) {
	const separators = ", \t\r\n"
	rest := strings.TrimLeft(text, separators)
	for rest != "" {
		role, after, ok := CutQuoted(rest)
		if !ok {
			return nil, ErrIllegalArgument.Errorf("%.80q is not a list of quoted roles", text)
		}
		roles = append(roles, role)
		rest = strings.TrimLeft(after, separators)
	}
	return roles, nil
}
