package search

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/korean"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/unicode"

	"github.com/xbroker/xbroker/qos/xmltext"
)

var libxml2Rounds = flag.Int("libxml2.rounds", 1, "how many batches of documents to compare with xmllint")

const batchDocuments = 250

// sampleCharsets each have some of their letters beyond ASCII.
var sampleCharsets = []struct {
	name, letters string
	encoding      encoding.Encoding
}{
	{"UTF-8", "ü日🙂\u0085\u2028\ufffd", unicode.UTF8},
	{"UTF-8", "ж", unicode.UTF8BOM},
	{"UTF-16", "ü日🙂", unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)},
	{"UTF-16BE", "ü🙂", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
	{"US-ASCII", "z", unicode.UTF8},
	{"ISO-8859-1", "ü\u0080\u00a0", charmap.ISO8859_1},
	{"ISO-8859-9", "ğ\u0080", charmap.ISO8859_9},
	{"windows-1252", "ü€", charmap.Windows1252},
	{"IBM850", "ü", charmap.CodePage850},
	{"IBM037", "ü", charmap.CodePage037},
	{"KOI8-R", "ж", charmap.KOI8R},
	{"Shift_JIS", "日表", japanese.ShiftJIS},
	{"ISO-2022-JP", "日本", japanese.ISO2022JP},
	{"EUC-KR", "한", korean.EUCKR},
	{"GB18030", "日🙂", simplifiedchinese.GB18030},
}

// probes show the nodes of a document by their kinds, names and values.
func probes() []string {
	all := []string{
		"/", "count(//node())", "count(/node())", "count(//@*)", "count(//text())", "//comment()", "name(/node()[1])",
		"/processing-instruction('go')", "count(//*[namespace-uri() = 'urn:d'])", "count(//*[lang('de')])",
		"count(//*[@id = ' '])", "count(/*/preceding-sibling::node())", "count(/*/following::node())",
		"string-length(/)", "normalize-space(/)",
	}
	for _, place := range []string{"1", "2", "3", "5", "last()"} {
		for _, set := range []string{"//node()", "//*", "//@*"} {
			n := "(" + set + ")[" + place + "]"
			all = append(all, n, "name("+n+")", "local-name("+n+")", "namespace-uri("+n+")")
		}
	}
	return all
}

type documentMaker struct {
	*rand.Rand
	letters []rune
}

func (m documentMaker) pick(choices ...string) string { return choices[m.IntN(len(choices))] }

// raw returns characters that may stand anywhere.
func (m documentMaker) raw() string {
	var text string
	for range m.IntN(4) {
		text += m.pick("a", " ", "\t", "\n", "\r\n", "\r", "] ", ">", "=", string(m.letters[m.IntN(len(m.letters))]))
	}
	return text
}

func (m documentMaker) text() string {
	return m.raw() + m.pick("", "", "&lt;&amp;#10;", "&#9;&#10;&#13;", "&#x1F642;", "&quot;&apos;") + m.raw()
}

func (m documentMaker) misc() string {
	return m.pick("", "", "\n", "<!-- '<a b=\"&#55357;"+m.raw()+"-->", "<?go \"&"+m.raw()+"?>")
}

func (m documentMaker) element(depth int) string {
	name := m.pick("a", "b.c-d", "n:a", "_e")
	doc := "<" + name + m.pick("", "", " xmlns='urn:d'", " xmlns=''", " xmlns='urn:e'", " xml:lang='de-CH'")
	if depth == 0 || m.IntN(4) == 0 {
		doc += " xmlns:n='urn:" + m.pick("n", "m") + "'"
	}
	for _, key := range []string{"id", "n:id"}[:m.IntN(3)] {
		value := m.pick("'"+m.text()+"'", `"`+m.text()+`"`, `"'`+m.raw()+`"`)
		doc += m.pick(" ", "\r\n") + key + m.pick("=", " = ") + value
	}
	if depth == 3 || m.IntN(5) == 0 {
		return doc + "/>"
	}
	doc += ">"
	isPlain := m.IntN(4) > 0
	for range m.IntN(4) {
		doc += m.pick(m.element(depth+1), m.text(), "<![CDATA[<a b='\n&#55357;"+m.raw()+"]]>")
		if !isPlain {
			doc += m.misc()
		}
	}
	return doc + "</" + name + ">"
}

func randomDocument(t *testing.T, r *rand.Rand) []byte {
	t.Helper()
	charset := sampleCharsets[r.IntN(len(sampleCharsets))]
	m := documentMaker{r, []rune(charset.letters)}
	doc := m.element(0)
	if m.IntN(2) == 0 {
		doctype := m.pick("", "<!DOCTYPE a>", `<!DOCTYPE a PUBLIC "-//A//EN" 'none.dtd'>`,
			"<!DOCTYPE a [\n<!ELEMENT a ANY><!ENTITY unused \"]>'\">]>")
		doc = m.misc() + doctype + m.misc() + doc + m.misc()
	}
	doc = fmt.Sprintf(`<?xml version="%s" encoding="%s"?>`, m.pick("1.0", "1.0", "1.1"), charset.name) + doc
	data, err := charset.encoding.NewEncoder().Bytes([]byte(doc))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// xmllint runs on the documents, which are files named by their places.
func xmllint(t *testing.T, docs [][]byte, options ...string) (stdout, stderr string) {
	t.Helper()
	if _, err := exec.LookPath("xmllint"); err != nil {
		if os.Getenv("CI") != "" {
			t.Fatal(err)
		}
		t.Skip("skipped, since xmllint is not on the PATH")
	}
	command := exec.Command("xmllint", append(options, "--nonet", "--nocdata")...)
	command.Dir = t.TempDir()
	for i, doc := range docs {
		name := fmt.Sprintf("%d.xml", i)
		command.Args = append(command.Args, name)
		if err := os.WriteFile(filepath.Join(command.Dir, name), doc, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	var complaints strings.Builder
	command.Stderr = &complaints
	output, err := command.Output()
	_, hasRun := errors.AsType[*exec.ExitError](err)
	if err != nil && !hasRun {
		t.Fatal(err)
	}
	return string(output), complaints.String()
}

func stringValue(e *Expression, doc []byte) (string, error) {
	root, err := xmltext.ParseContent(doc, "", 10)
	if err != nil {
		return "", err
	}
	d := &document{parse: (*Key).tree, steps: manySteps}
	d.load(topLevel(root))
	result, err := e.evaluate(d, manySteps)
	return fmt.Sprint(result), err
}

func TestDocumentsAreReadAsByLibxml2(t *testing.T) {
	probes := probes()
	query := "concat(" + strings.Join(probes, ", '|', ") + ", '|END')"
	e, err := Compile(query)
	if err != nil {
		t.Fatal(err)
	}
	for round := range uint64(*libxml2Rounds) {
		r := rand.New(rand.NewPCG(1, round))
		docs := make([][]byte, batchDocuments)
		for i := range docs {
			docs[i] = randomDocument(t, r)
		}
		output, complaints := xmllint(t, docs, "--xpath", query)
		answers := strings.Split(output, "|END")
		if len(answers) != len(docs)+1 {
			t.Fatalf("xmllint has answered for %d documents: %.3000s", len(answers)-1, complaints)
		}
		for i, doc := range docs {
			text, err := stringValue(e, doc)
			if err != nil {
				t.Fatalf("%q: %v", doc, err)
			}
			if i > 0 {
				answers[i] = strings.TrimPrefix(answers[i], "\n")
			}
			got := strings.Split(text, "|")
			for j, want := range strings.Split(answers[i], "|") {
				if got[j] != want {
					t.Fatalf("%q: %s is %q, but for libxml2 %q", doc, probes[j], got[j], want)
				}
			}
		}
	}
}

var refusedFile = regexp.MustCompile(`(?m)^(\d+)\.xml:\d+: parser error : (.*)`)

func TestDamagedDocumentsAreJudgedAsByLibxml2(t *testing.T) {
	const damage = "<>/&#;'\"=![]-? \x01\xfc"
	for round := range uint64(*libxml2Rounds) {
		m := documentMaker{rand.New(rand.NewPCG(2, round)), []rune("ü")}
		docs := make([][]byte, batchDocuments)
		for i := range docs {
			doc := m.element(0)
			at := m.IntN(len(doc))
			docs[i] = append(append([]byte(doc[:at]), damage[m.IntN(len(damage))]), doc[at+m.IntN(2):]...)
		}
		_, complaints := xmllint(t, docs, "--noout")
		causes := make(map[string]string)
		for _, match := range refusedFile.FindAllStringSubmatch(complaints, -1) {
			causes[match[1]] = cmp.Or(causes[match[1]], match[2])
		}
		for i, doc := range docs {
			_, err := xmltext.ParseContent(doc, "", 10)
			cause := causes[fmt.Sprint(i)]
			agrees := (err == nil) == (cause == "")
			if !agrees && !harmless.MatchString(cause) {
				t.Errorf("%q: got %v, but libxml2 says %q", doc, err, cause)
			}
		}
	}
}

// harmless matches the faults that the broker lets pass in comments and processing instructions.
var harmless = regexp.MustCompile(`^ParsePI: |^xmlParseComment: invalid xmlChar`)
