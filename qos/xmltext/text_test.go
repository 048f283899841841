package xmltext

import (
	"strings"
	"testing"
)

func declared(charset, rest string) string {
	return "<?xml version='1.0' encoding='" + charset + "'?>" + rest
}

func TestCharsetsAreReadByAllTheirNames(t *testing.T) {
	for _, c := range []struct{ names, encoded, want string }{
		{"us-ascii ASCII ANSI_X3.4-1968 utf8 UTF_8 utf-16 UTF-32", "Grüße € \ufffd", "Grüße € \ufffd"},
		{"ISO-8859-1 ISO8859_1 iso88591 latin1 Latin-1 l1", "\xfc\x80\x81", "ü\u0080\u0081"},
		{"windows-1252 Cp1252", "\xfc\x80", "ü€"},
		{"ISO-8859-9 ISO8859_9", "\xf0\x80", "ğ\u0080"},
		{"ISO-8859-15 latin9 ISO8859_15", "\xa4", "€"},
		{"IBM437 Cp437 cp850 IBM00858 Cp858", "\x81", "ü"},
		{"KOI8-R koi8_r", "\xd6", "ж"},
		{"macintosh MacRoman", "\x9f", "ü"},
		{"TIS-620 MS874 ISO-8859-11", "\xa1", "ก"},
		{"Shift_JIS SJIS MS932 cp932 windows-31j", "\x93\xfa", "日"},
		{"EUC-JP EUC_JP", "\xc6\xfc", "日"},
		{"ISO-2022-JP ISO2022JP csISO2022JP", "\x1b$BF|\x1b(B", "日"},
		{"GB2312 GBK GB18030 cp936 EUC_CN", "\xc8\xd5", "日"},
		{"GB18030", "\x84\x31\xa4\x37", "\ufffd"},
		{"HZ-GB-2312", "~{HU~}", "日"},
		{"Big5 cp950", "\xa4\xe9", "日"},
		{"EUC-KR MS949 cp949", "\xc7\xd1", "한"},
		{"no-such-charset IBM857", "plain", "plain"},
	} {
		for name := range strings.FieldsSeq(c.names) {
			doc := declared(name, "<a>"+c.encoded+"</a>")
			if got, err := DecodeXML([]byte(doc), "KOI8-U"); got != declared(name, "<a>"+c.want+"</a>") {
				t.Errorf("declared %s: got %q, %v", name, got, err)
			}
			if got, err := DecodeXML([]byte("<a>"+c.encoded+"</a>"), name); got != "<a>"+c.want+"</a>" {
				t.Errorf("%s as the fallback: got %q, %v", name, got, err)
			}
		}
	}
}

func TestTheFirstBytesShowWideCharsets(t *testing.T) {
	const doc = "<a>ü🙂\ufffd</a>"
	for enc, name := range markedNames {
		for _, mark := range []string{"", byteOrderMark} {
			encoded, _ := enc.NewEncoder().String(mark + doc)
			if got, err := DecodeXML([]byte(encoded), ""); got != doc {
				t.Errorf("%s with the mark %q: got %q, %v", name, mark, got, err)
			}
		}
	}
}

func TestTextThatWouldChangeIsRefusedByName(t *testing.T) {
	for doc, cause := range map[string]string{
		declared("us-ascii", "<a>\xfc</a>"):          `"us-ascii"`,
		declared("windows-1252", "<a>\x81</a>"):      `"windows-1252"`,
		declared("Shift_JIS", "<a>\x93</a>"):         `"Shift_JIS"`,
		declared("GB18030", "<a>\xff</a>"):           `"GB18030"`,
		declared("UTF-7", "<a>+APw-</a>"):            `"UTF-7" is unknown`,
		declared("ISO-2022-KR", "<a>\x0eGQ\x0f</a>"): `"ISO-2022-KR" is unknown`,
		"\xff\xfe<\x00\x3d\xd8>\x00":                 `"UTF-16LE"`,
		"\xfe\xff\x00<\x00":                          `"UTF-16BE"`,
		"\ufeff" + declared("latin1", "<a>\xfc</a>"): "not UTF-8",
		"<a>\xed\xa0\xbd\xed\xb8\x80</a>":            "not UTF-8",
		"<?xml-model encoding='latin1'?><a>\xfc</a>": "not UTF-8",
		"<a>&#55357;</a>":                            "&#55357; is half",
		"<a>&#55357; &#56832;</a>":                   "&#55357; is half",
		"<a b='&#xDE00;&#xD83D;'/>":                  "&#56832; is half",
		"<a>&#55357;<![CDATA[&#56832;]]></a>":        "&#55357; is half",
		"<!DOCTYPE a [<!ENTITY e 'x'>]><a>&e;</a>":   "&e;",
		"<!DOCTYPE a [<a/>":                          "does not end",
		"<!DOCTYPE a><!DOCTYPE a><a/>":               "DOCTYPE",
		"<a/><!DOCTYPE a>":                           "DOCTYPE",
		"<!ENTITY e 'x'><a/>":                        "<!ENTITY",
		"<?xml version='2.0'?><a/>":                  `"2.0"`,
		"<!DOCTYPE a [\n]><a b='\r\n'>\n<c></a>":     "line 4",
	} {
		if _, err := ParseContent([]byte(doc), "", 3); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: got %v, want a mention of %s", doc, err, cause)
		}
	}
}

func TestAPropertyInUTF16FollowsItsMark(t *testing.T) {
	for _, encoded := range []string{"\xfe\xff\x00\xfc", "\xff\xfe\xfc\x00", "\xfc\x00"} {
		if got, err := DecodeCharset([]byte(encoded), "UTF-16"); got != "ü" {
			t.Errorf("%q: got %q, %v", encoded, got, err)
		}
	}
}

// onBothPaths parses a document as it is, and with a comment that the plain parser leaves to etree.
func onBothPaths(t *testing.T, doc, wantAttr, wantText string) {
	t.Helper()
	for _, doc := range []string{doc, doc + "<!-- it's &#55357; -->"} {
		root, err := Parse(doc, 1)
		if err != nil {
			t.Fatalf("%q: %v", doc, err)
		}
		if root.Attr[0].Value != wantAttr || Text(root) != wantText {
			t.Errorf("%q: got %s", doc, outline(root))
		}
	}
}

func TestAttributeValuesAreNormalized(t *testing.T) {
	onBothPaths(t, "<a b=' 1\t2\n3\r\n4\r5 '>'1\t2\r\n'</a>", " 1 2 3 4 5 ", "'1\t2\n'")
	onBothPaths(t, "<a b=\">'\n&#9;&#10;&#13;\"><![CDATA[<a b='\n'>]]></a>", ">' \t\n\r", "<a b='\n'>")
}

func TestSurrogatePairsAreJoined(t *testing.T) {
	onBothPaths(t, "<a b='&#xD83D;&#xde00;'>&#55357;&#56832;&#252;&#0055357;&#xDE42;</a>", "😀", "😀ü🙂")
	onBothPaths(t, "<a b='&amp;#55357;'><![CDATA[&#55357;&#56832;]]></a>", "&#55357;", "&#55357;&#56832;")
}

// Stores hold keys in this spelling, so it must be read as the same text for ever.
func TestAStoredKeyReadsBackWhole(t *testing.T) {
	const stored = "<key oid='a&#9;b&#10;c&#13;\"&apos;'><n:unbound x='\ufffd'>\n\t&#13;]]&gt;\u0085</n:unbound></key>"
	for _, doc := range []string{stored, stored + "<!---->"} {
		root, err := Parse(doc, 2)
		if err != nil {
			t.Fatal(err)
		}
		if again := new(Builder).Element(root).String(); again != stored || root.Attr[0].Value != "a\tb\nc\r\"'" {
			t.Errorf("got %q from %s", again, outline(root))
		}
	}
}

func TestFilesMayMixUTF8AndWindows1252(t *testing.T) {
	for encoded, want := range map[string]string{
		"grün \x96 Käse":          "grün – Käse",
		"\x93日本\x94":              "“日本”",
		"5 € f\xfcr":              "5 € für",
		"\x84Spa\xdf\x93":         "„Spaß“",
		"\xab\xa0caf\xe9\xa0\xbb": "«\u00a0café\u00a0»",
	} {
		if got := DecodeFile([]byte(encoded)); got != want {
			t.Errorf("%q: got %q", encoded, got)
		}
	}
	for doc, want := range map[string]string{
		"<a>grün\x96</a>": "grün–",
		declared("UTF-8", "<!-- \xa9 --><a>日\xfc</a>"): "日ü",
		"\ufeff<a>日\xfc</a>":                           "日ü",
		declared("ISO-8859-1", "<a>\xfc\x80</a>"):      "ü€",
		declared("ISO-8859-2", "<a>\xb3</a>"):          "ł",
	} {
		root, err := ParseFile([]byte(doc), 1)
		if err != nil {
			t.Fatalf("%q: %v", doc, err)
		}
		if got := Text(root); got != want {
			t.Errorf("%q: got %q", doc, got)
		}
	}
}

func FuzzParseContent(f *testing.F) {
	f.Add([]byte(declared("latin1", "<!DOCTYPE a [<?p '?>]><a b='\n&#55357;&#56832;'>\xfc</a>")))
	f.Fuzz(func(t *testing.T, data []byte) {
		root, err := ParseContent(data, "", 4)
		if err != nil {
			return
		}
		written := new(Builder).Element(root).String()
		again, err := Parse(written, 4)
		if err != nil || new(Builder).Element(again).String() != written {
			t.Errorf("%q does not read back: %v", written, err)
		}
	})
}
