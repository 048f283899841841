package xmltext

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
)

const byteOrderMark = "\ufeff"

var declaredCharset = regexp.MustCompile(`^\s*<\?xml[^>]*\sencoding\s*=\s*["']([^"']{1,40})["']`)

// DecodeXML converts a document to UTF-8. A byte-order mark decides, else the
// declaration, else fallback (a charset name, such as HTTP gives), else UTF-8.
func DecodeXML(data []byte, fallback string) (string, error) {
	if text, marked := decodeMarked(data); marked {
		return text, nil
	}
	if isASCII(data) {
		return string(data), nil
	}
	charset := fallback
	if match := declaredCharset.FindSubmatch(data[:min(len(data), 200)]); match != nil {
		charset = string(match[1])
	}
	return DecodeCharset(data, charset)
}

// DecodeCharset converts text in the named charset, or UTF-8 if none is named.
func DecodeCharset(data []byte, charset string) (string, error) {
	if charset == "" || strings.EqualFold(charset, "UTF-8") {
		if !utf8.Valid(data) {
			return "", errors.New("the text is not UTF-8 and declares no other encoding")
		}
		return string(data), nil
	}
	// The index follows browsers: Latin-1 is read as its superset Windows-1252.
	enc, err := htmlindex.Get(charset)
	if err != nil {
		return "", fmt.Errorf("the encoding %q is unknown", charset)
	}
	return decode(enc, data), nil
}

// DecodeFile converts a text file as editors save it: UTF-8 or UTF-16, with or
// without a mark, else Windows-1252. That is decided for each line, since two
// editors may have had the file. Line ends become "\n".
func DecodeFile(data []byte) string {
	text, marked := decodeMarked(data)
	if !marked {
		var lines strings.Builder
		for line := range bytes.Lines(bytes.TrimPrefix(data, []byte(byteOrderMark))) {
			if utf8.Valid(line) {
				lines.Write(line)
			} else {
				lines.WriteString(decode(charmap.Windows1252, line))
			}
		}
		text = lines.String()
	}
	return strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text)
}

// decodeMarked handles text that shows its encoding in its first bytes: by a
// mark, or by the zero half of an ASCII character in UTF-16.
func decodeMarked(data []byte) (string, bool) {
	switch {
	case len(data) < 2:
	case bytes.HasPrefix(data, []byte(byteOrderMark)) && utf8.Valid(data):
		return string(data[len(byteOrderMark):]), true
	case data[0] == 0xff && data[1] == 0xfe, data[0] != 0 && data[1] == 0:
		return decode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), data), true
	case data[0] == 0xfe && data[1] == 0xff, data[0] == 0 && data[1] != 0:
		return decode(unicode.UTF16(unicode.BigEndian, unicode.UseBOM), data), true
	}
	return "", false
}

func decode(enc encoding.Encoding, data []byte) string {
	text, _ := enc.NewDecoder().Bytes(data) // decoders replace bad input and do not fail
	return string(text)
}

func isASCII(data []byte) bool {
	var all byte
	for _, c := range data {
		all |= c
	}
	return all < utf8.RuneSelf
}
