package xmltext

import (
	"bytes"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

// DecodeFile converts a text file as editors save it: UTF-8 or UTF-16, with or
// without a mark, else Windows-1252. Two editors may have had the file, so UTF-8
// and Windows-1252 may be mixed, even in a line. Line ends become "\n".
func DecodeFile(data []byte) string {
	marked := markedEncoding(data)
	if isWide(marked) {
		text := strings.TrimPrefix(decodeLoosely(data, marked), byteOrderMark)
		return normalizeLineEnds(text)
	}
	return normalizeLineEnds(decodeMixed(data, marked == unicode.UTF8))
}

// decodeXMLFile is DecodeXML with the allowances that editors need: UTF-8 may have
// stray bytes of Windows-1252, and so may Latin-1, which has only controls there.
func decodeXMLFile(data []byte) (string, error) {
	if markedEncoding(data) != nil {
		return DecodeFile(data), nil
	}
	charset := declaredCharset(data)
	enc, _ := encodingOf(charset) // DecodeXML reports an unknown one, if that matters
	switch {
	case enc == unicode.UTF8, isWide(enc):
		return decodeMixed(data, strings.EqualFold(charset, "UTF-8")), nil
	case enc == charmap.ISO8859_1, enc == charmap.Windows1252:
		return decodeLoosely(data, charmap.Windows1252), nil
	default:
		return DecodeXML(data, "")
	}
}

// decodeMixed reads lines of UTF-8, of Windows-1252, or of both.
func decodeMixed(data []byte, claimsUTF8 bool) string {
	var text strings.Builder
	for line := range bytes.Lines(bytes.TrimPrefix(data, []byte(byteOrderMark))) {
		if claimsUTF8 || utf8.Valid(line) || showsUTF8(line) {
			writeMixed(&text, line)
		} else {
			text.WriteString(decodeLoosely(line, charmap.Windows1252))
		}
	}
	return text.String()
}

// writeMixed copies UTF-8, and takes each byte that is none for Windows-1252.
func writeMixed(text *strings.Builder, line []byte) {
	for len(line) > 0 {
		r, size := utf8.DecodeRune(line)
		if r == utf8.RuneError && size == 1 {
			r = charmap.Windows1252.DecodeByte(line[0])
		}
		text.WriteRune(r)
		line = line[size:]
	}
}

// showsUTF8 reports whether a line has UTF-8 that is hardly an accident. Windows-1252
// makes one where a letter meets a sign, as at the end of „Spaß“, but that gives a
// lone character of a distant script.
func showsUTF8(line []byte) bool {
	followsSequence := false
	for _, r := range string(line) {
		isSequence := r >= utf8.RuneSelf && r != utf8.RuneError
		isLatin := r <= 'ž'
		isSymbol := '\u2000' <= r && r <= '\u2bff' || r > '\uffff'
		if isSequence && (isLatin || isSymbol || followsSequence) {
			return true
		}
		followsSequence = isSequence
	}
	return false
}
