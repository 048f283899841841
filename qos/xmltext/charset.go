package xmltext

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	byteOrderMark = "\ufeff"
	// ebcdicStart is "<?xm" in every EBCDIC code page.
	ebcdicStart = "\x4c\x6f\xa7\x94"
	// maxDeclarationBytes is how far a declaration is searched for its charset.
	maxDeclarationBytes = 1024
)

var (
	utf16LE = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	utf16BE = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	utf32LE = utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	utf32BE = utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
)

var markedNames = map[encoding.Encoding]string{
	unicode.UTF8: "UTF-8", utf16LE: "UTF-16LE", utf16BE: "UTF-16BE", utf32LE: "UTF-32LE", utf32BE: "UTF-32BE",
}

var errNotUTF8 = errors.New("the text is not UTF-8 and declares no other encoding")

// DecodeXML converts a document to UTF-8. A byte-order mark decides, else the
// declaration, else fallback (a charset name, such as HTTP gives), else UTF-8.
// Bytes that the charset lacks are an error, and are never replaced.
func DecodeXML(data []byte, fallback string) (string, error) {
	marked := markedEncoding(data)
	if marked != nil {
		return decode(data, marked, markedNames[marked])
	}
	charset := declaredCharset(data)
	if charset == "" {
		charset = fallback
	}
	if isASCII(data) && !hasShifts(charset) {
		return string(data), nil
	}
	enc, err := encodingOf(charset)
	if err != nil {
		return "", err
	}
	// The first bytes show that the text is not wide. .NET declares UTF-16 when it writes to a string.
	if isWide(enc) {
		enc = unicode.UTF8
	}
	return decode(data, enc, charset)
}

// DecodeCharset converts text in the named charset, or UTF-8 if none is named.
func DecodeCharset(data []byte, charset string) (string, error) {
	enc, err := encodingOf(charset)
	if err != nil {
		return "", err
	}
	if enc == unicode.UTF8 && utf8.Valid(data) {
		return string(data), nil
	}
	if isWide(enc) && startsWithWideMark(data) {
		enc = markedEncoding(data)
	}
	return decode(data, enc, charset)
}

// decodeContent is DecodeXML for a document that may have travelled as a string,
// which makes it UTF-8 and leaves its declaration as it was.
func decodeContent(data []byte, fallback string) (string, error) {
	isRecoded := markedEncoding(data) == nil && !isASCII(data) && utf8.Valid(data)
	if isRecoded {
		return string(data), nil
	}
	return DecodeXML(data, fallback)
}

// decode converts data without its byte-order mark. An error calls the encoding by that name.
func decode(data []byte, enc encoding.Encoding, name string) (string, error) {
	if enc == unicode.UTF8 {
		return decodeUTF8(data, name)
	}
	text := decodeLoosely(data, enc)
	if hasReplacements(text, data, enc) {
		return "", fmt.Errorf("the text has bytes that are not valid in its encoding %.40q", name)
	}
	return strings.TrimPrefix(text, byteOrderMark), nil
}

func decodeUTF8(data []byte, name string) (string, error) {
	if utf8.Valid(data) {
		return strings.TrimPrefix(string(data), byteOrderMark), nil
	}
	if namesUTF8(name) {
		return "", errNotUTF8
	}
	return "", fmt.Errorf("the text is neither in its encoding %.40q nor in UTF-8", name)
}

// decodeLoosely turns bytes that the encoding lacks into U+FFFD.
func decodeLoosely(data []byte, enc encoding.Encoding) string {
	text, _ := enc.NewDecoder().Bytes(data) // decoders replace bad input and do not fail
	return string(text)
}

// hasReplacements reports whether text has a U+FFFD that data did not spell out.
func hasReplacements(text string, data []byte, enc encoding.Encoding) bool {
	if !strings.Contains(text, string(utf8.RuneError)) {
		return false
	}
	again, err := enc.NewEncoder().String(text)
	return err != nil || again != string(data)
}

// markedEncoding returns the encoding that text shows in its first bytes, or nil.
// It shows by a mark, or by the zero bytes of an ASCII character.
func markedEncoding(data []byte) encoding.Encoding {
	start := string(data[:min(len(data), 4)])
	switch {
	case len(start) < 2:
		return nil
	case strings.HasPrefix(start, byteOrderMark):
		return unicode.UTF8
	case start == "\xff\xfe\x00\x00", start[1:] == "\x00\x00\x00":
		return utf32LE
	case start == "\x00\x00\xfe\xff", strings.HasPrefix(start, "\x00\x00\x00"):
		return utf32BE
	case start[:2] == "\xff\xfe", start[0] != 0 && start[1] == 0:
		return utf16LE
	case start[:2] == "\xfe\xff", start[0] == 0 && start[1] != 0:
		return utf16BE
	default:
		return nil
	}
}

func startsWithWideMark(data []byte) bool {
	for _, mark := range []string{"\xff\xfe", "\xfe\xff", "\x00\x00\xfe\xff"} {
		if bytes.HasPrefix(data, []byte(mark)) {
			return true
		}
	}
	return false
}

// isWide reports whether enc is UTF-16 or UTF-32.
func isWide(enc encoding.Encoding) bool {
	return enc == utf16LE || enc == utf16BE || enc == utf32LE || enc == utf32BE
}

// declaredCharset returns the encoding in the XML declaration, or "". It runs for each request.
func declaredCharset(data []byte) string {
	start := data[:min(len(data), maxDeclarationBytes)]
	if bytes.HasPrefix(start, []byte(ebcdicStart)) {
		start = []byte(decodeLoosely(start, charmap.CodePage037))
	}
	start = bytes.TrimLeft(start, blanks)
	start, found := bytes.CutPrefix(start, []byte("<?xml"))
	isDeclaration := found && len(start) > 0 && isBlank(start[0])
	if !isDeclaration {
		return ""
	}
	declaration, _, _ := bytes.Cut(start, []byte(">"))
	_, rest, _ := bytes.Cut(declaration, []byte("encoding"))
	p := plainParser{rest: string(rest)}
	charset, _ := p.attributeValue()
	return charset
}

func isASCII(data []byte) bool {
	var all byte
	for _, c := range data {
		all |= c
	}
	return all < utf8.RuneSelf
}
