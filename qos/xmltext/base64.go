package xmltext

import (
	"encoding/base64"
	"strings"
)

// DecodeBase64 reads base64 as it stands in XML: with any white space, and
// with or without padding.
func DecodeBase64(text string) ([]byte, error) {
	if data, err := base64.StdEncoding.DecodeString(text); err == nil {
		return data, nil
	}
	compact := strings.Map(func(r rune) rune {
		if strings.ContainsRune(blanks, r) {
			return -1
		}
		return r
	}, text)
	return base64.RawStdEncoding.DecodeString(strings.TrimRight(compact, "="))
}
