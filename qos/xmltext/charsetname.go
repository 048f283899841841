package xmltext

import (
	"fmt"
	"regexp"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/korean"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/traditionalchinese"
	"golang.org/x/text/encoding/unicode"
)

// maxCharsetBytes is more than any registered name has.
const maxCharsetBytes = 64

// bareNames has the names that the indexes lack or read otherwise, as [bareName] spells them.
var bareNames = map[string]encoding.Encoding{
	"utf8": unicode.UTF8, "ascii": unicode.UTF8,
	"utf16": utf16LE, "utf16le": utf16LE, "ucs2": utf16LE, "iso10646ucs2": utf16LE, "unicodelittle": utf16LE,
	"utf16be": utf16BE, "unicodebig": utf16BE, "unicodebigunmarked": utf16BE,
	"utf32": utf32BE, "utf32be": utf32BE, "ucs4": utf32BE, "iso10646ucs4": utf32BE, "utf32le": utf32LE,
	"latin1": charmap.ISO8859_1, "latin9": charmap.ISO8859_15, "ansi": charmap.Windows1252,
	"macroman": charmap.Macintosh, "maccyrillic": charmap.MacintoshCyrillic,
	"cp932": japanese.ShiftJIS, "shiftjis": japanese.ShiftJIS, "eucjp": japanese.EUCJP, "iso2022jp": japanese.ISO2022JP,
	"cp949": korean.EUCKR, "euckr": korean.EUCKR,
	"euccn": simplifiedchinese.GBK, "hz": simplifiedchinese.HZGB2312,
	"cp950": traditionalchinese.Big5, "ms950": traditionalchinese.Big5,
}

// numberedName matches the spellings of Java, Python and iconv, such as ISO8859_2 and Cp850.
var numberedName = regexp.MustCompile(`^(iso8859|cp|ms|ibm|windows)0*(\d+)$`)

// encodingOf finds a charset by its name. No name means UTF-8. So does ASCII,
// which some libraries declare whatever they send.
func encodingOf(charset string) (encoding.Encoding, error) {
	if namesUTF8(charset) {
		return unicode.UTF8, nil
	}
	if len(charset) <= maxCharsetBytes {
		if enc := findEncoding(charset); enc != nil {
			return enc, nil
		}
	}
	return nil, fmt.Errorf("the encoding %.40q is unknown", charset)
}

func namesUTF8(charset string) bool { return charset == "" || strings.EqualFold(charset, "UTF-8") }

func findEncoding(charset string) encoding.Encoding {
	bare := bareName(charset)
	if enc := bareNames[bare]; enc != nil {
		return enc
	}
	// The registry comes first, since browsers read Latin-1 and ASCII as Windows-1252.
	names := append(registeredSpellings(bare), charset, strings.ReplaceAll(charset, "_", "-"))
	for _, index := range []func(string) encoding.Encoding{inRegistry, inBrowsers} {
		for _, name := range names {
			if enc := index(name); enc != nil {
				return enc
			}
		}
	}
	return nil
}

var punctuation = strings.NewReplacer("-", "", "_", "", " ", "")

func bareName(charset string) string { return punctuation.Replace(strings.ToLower(charset)) }

// registeredSpellings returns what a numbered charset may be called in the registry.
func registeredSpellings(bare string) []string {
	match := numberedName.FindStringSubmatch(bare)
	if match == nil {
		return nil
	}
	number := match[2]
	if match[1] == "iso8859" {
		return []string{"ISO-8859-" + number}
	}
	return []string{"windows-" + number, "IBM" + number, "IBM0" + number, "IBM00" + number}
}

func inRegistry(name string) encoding.Encoding {
	enc, err := ianaindex.IANA.Encoding(name)
	if err != nil || enc == nil {
		return nil
	}
	registered, _ := ianaindex.IANA.Name(enc)
	if registered == "US-ASCII" {
		return unicode.UTF8
	}
	return enc
}

func inBrowsers(name string) encoding.Encoding {
	enc, err := htmlindex.Get(name)
	if err != nil || enc == encoding.Replacement {
		return nil
	}
	return enc
}

// hasShifts reports whether a charset spells other characters with the bytes of ASCII.
func hasShifts(charset string) bool {
	if namesUTF8(charset) {
		return false
	}
	bare := bareName(charset)
	return strings.Contains(bare, "2022") || strings.HasSuffix(bare, "utf7") || strings.HasPrefix(bare, "hz")
}
