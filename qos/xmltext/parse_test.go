package xmltext

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/beevik/etree"
	"golang.org/x/text/encoding/unicode"
)

// outline shows every node of a tree, so that two trees can be compared.
func outline(e *etree.Element) string {
	var b strings.Builder
	fmt.Fprintf(&b, "(%q %q", e.Space, e.Tag)
	for _, a := range e.Attr {
		fmt.Fprintf(&b, " %q:%q=%q", a.Space, a.Key, a.Value)
	}
	for i, token := range e.Child {
		if token.Index() != i {
			b.WriteString(" MISPLACED")
		}
		switch t := token.(type) {
		case *etree.Element:
			b.WriteString(outline(t))
		case *etree.CharData:
			fmt.Fprintf(&b, " %q", t.Data)
		default:
			b.WriteString(" other")
		}
	}
	return b.String() + ")"
}

// checkAgreement reports whether the plain parser took the document.
func checkAgreement(t *testing.T, doc string) bool {
	t.Helper()
	if !utf8.ValidString(doc) {
		return false
	}
	arena := NewArena()
	defer arena.Release()
	plain := arena.parsePlain(doc, 4)
	if plain == nil {
		return false
	}
	general, err := parseGeneral(doc, 4, false)
	if err != nil {
		t.Fatalf("%q: only the general parser refuses it: %v", doc, err)
	}
	if got, want := outline(plain), outline(general); got != want {
		t.Fatalf("%q:\nplain   %s\ngeneral %s", doc, got, want)
	}
	return true
}

func randomElement(r *rand.Rand, depth int) string {
	pick := func(choices ...string) string { return choices[r.IntN(len(choices))] }
	text := func() string {
		return pick("", "a", " b c ", "\n", "\r\n", "x\ry", "&lt;&amp;&#65;&#x1F642;", "grün", "]]", ">", "&#13;", "\t")
	}
	name := pick("a", "qos", "n:b", "_c.d-1")
	doc := "<" + name
	for _, key := range []string{"id", "n:id", "xmlns:n"}[:r.IntN(4)] {
		quote := pick("'", `"`)
		doc += pick(" ", "\n ") + key + pick("=", " = ") + quote + text() + quote
	}
	if r.IntN(4) == 0 {
		return doc + pick("/>", " />")
	}
	doc += ">"
	for range r.IntN(4) {
		if depth > 0 && r.IntN(2) == 0 {
			doc += randomElement(r, depth-1)
		} else {
			doc += pick(text(), text(), "<![CDATA["+text()+"<&]]>", "<![CDATA[]]>")
		}
	}
	return doc + "</" + name + pick(">", " >")
}

func TestPlainParserAgreesWithEtree(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	const rounds = 20_000
	taken := 0
	for range rounds {
		doc := []string{"", " ", `<?xml version="1.0" encoding='UTF-8'?>` + "\n"}[r.IntN(3)] + randomElement(r, 4)
		if checkAgreement(t, doc) {
			taken++
		}
		at := r.IntN(len(doc))
		damage := "<>/&;'\"=: !?-]\x00a"
		checkAgreement(t, doc[:at]+string(damage[r.IntN(len(damage))])+doc[at+r.IntN(2):])
	}
	if taken < rounds/2 {
		t.Errorf("the plain parser took only %d of %d documents", taken, rounds)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(`<?xml version="1.0"?><a b='&lt;' c:d="e">f<![CDATA[<]]><g/>&#10;</a>`)
	f.Add(`<!DOCTYPE a [<!ENTITY x "y">]><a>&x;<!-- z --></a>`)
	f.Fuzz(func(t *testing.T, doc string) {
		checkAgreement(t, doc)
		_, _ = Parse(doc, 4)
	})
}

func TestParseNamesTheCause(t *testing.T) {
	for doc, cause := range map[string]string{
		"":                             "no root",
		"<a/><b/>":                     "outside the root",
		"<a/>b":                        "outside the root",
		"<a>\n<b></a>":                 "line 2",
		"<a><b/>":                      "EOF",
		"<a b='1' b='2'/>":             "attribute b twice",
		"<a>\xfc</a>":                  "not UTF-8",
		"<a>\x01</a>":                  "illegal character",
		"<a><b><c><d/></c></b></a>":    "more than 3 deep",
		strings.Repeat("<a>", 100_000): "more than 3 deep",
		"<!DOCTYPE a [<!ENTITY x 'y'>]><a>&x;</a>":      "DOCTYPE",
		"<a><!DOCTYPE a></a>":                           "DOCTYPE",
		"<?xml version='1.0' encoding='x'?><a>\xfc</a>": `"x" is unknown`,
		"<a>" + strings.Repeat("<b/>", 3<<20) + "</a>":  "elements and attributes",
	} {
		if _, err := Parse(doc, 3); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%.40q: got %v, want a mention of %q", doc, err, cause)
		}
	}
}

func TestEveryEncodingGivesTheSameText(t *testing.T) {
	const doc = "<a>grün €</a>"
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		encoded, _ := unicode.UTF16(order, mark).NewEncoder().String(doc)
		return encoded
	}
	for name, encoded := range map[string]string{
		"UTF-8":           doc,
		"UTF-8 with mark": "\ufeff" + doc,
		"UTF-16LE":        utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":        utf16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16 unmarked": utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"Windows-1252":    "<?xml version='1.0' encoding='windows-1252'?><a>gr\xfcn \x80</a>",
		"Latin-9":         "<?xml version='1.0' encoding='ISO-8859-15'?><a>gr\xfcn \xa4</a>",
	} {
		if text, err := DecodeXML([]byte(encoded), ""); err != nil || !strings.HasSuffix(text, doc) {
			t.Errorf("%s: got %q, %v", name, text, err)
		}
	}
	if got := DecodeFile([]byte("gr\xfcn\r\n\x80\r")); got != "grün\n€\n" {
		t.Errorf("an undeclared code page gave %q", got)
	}
}

func TestWrittenTextReadsBack(t *testing.T) {
	const text = "<a> & 'b' \"c\" ]]> \r\n\t ü 🙂"
	root, err := Parse(new(Builder).Start("e").Attr("a", text+"\x00").Text(text+"\xff").String(), 1)
	if err != nil {
		t.Fatal(err)
	}
	if want := text + "\ufffd"; root.Attr[0].Value != want || Text(root) != want {
		t.Errorf("got %s", outline(root))
	}
}

func BenchmarkParse(b *testing.B) {
	const doc = "<qos><priority>7</priority><expiration lifeTime='5000'/><persistent/>" +
		"<clientProperty name='order' type='int'>4711</clientProperty></qos>"
	b.Run("plain", func(b *testing.B) {
		for b.Loop() {
			arena := NewArena()
			arena.parsePlain(doc, 100)
			arena.Release()
		}
	})
	b.Run("general", func(b *testing.B) {
		for b.Loop() {
			_, _ = parseGeneral(doc, 100, false)
		}
	})
}
