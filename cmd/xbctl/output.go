package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/xbroker/xbroker/client"
)

var errOutput = errors.New("the output cannot be written")

// written marks the error of a write to standard output. It accepts nil.
func written(err error) error {
	if err != nil {
		return fmt.Errorf("%w: %w", errOutput, err)
	}
	return nil
}

// printable keeps other people's text on one line, and from steering the terminal.
func printable(text string) string {
	isInvisible := func(r rune) bool { return !unicode.IsGraphic(r) }
	if utf8.ValidString(text) && !strings.ContainsFunc(text, isInvisible) {
		return text
	}
	return strconv.QuoteToGraphic(text)
}

// row is one line of output. It is also what --json prints.
type row interface{ cells() []string }

// show prints rows, aligned under a header unless that is empty.
func show[R row](g *globals, header string, rows ...R) error {
	if g.JSON {
		return showJSON(rows)
	}
	return showTable(header, rows)
}

func showJSON[R row](rows []R) error {
	encoder := json.NewEncoder(os.Stdout)
	encoder.SetEscapeHTML(false)
	for _, r := range rows {
		if err := encoder.Encode(r); err != nil {
			return written(err)
		}
	}
	return nil
}

func showTable[R row](header string, rows []R) error {
	var table strings.Builder
	w := tabwriter.NewWriter(&table, 0, 0, 2, ' ', 0)
	if header != "" {
		fmt.Fprintln(w, strings.ReplaceAll(header, " ", "\t"))
	}
	for _, r := range rows {
		cells := r.cells()
		for i := range cells {
			cells[i] = printable(cells[i])
		}
		fmt.Fprintln(w, strings.Join(cells, "\t"))
	}
	_ = w.Flush() // into memory
	_, err := os.Stdout.WriteString(table.String())
	return written(err)
}

const clockTime = "15:04:05.000"

// body is content as text if that is UTF-8, else as base64.
type body struct {
	Content *string `json:"content,omitempty"`
	Base64  []byte  `json:"contentBase64,omitempty"`
}

func bodyOf(content []byte) body {
	if utf8.Valid(content) {
		return body{Content: new(string(content))}
	}
	return body{Base64: content}
}

func (b body) text() string {
	if b.Content != nil {
		return *b.Content
	}
	return string(b.Base64)
}

type messageRow struct {
	Topic  string    `json:"topic"`
	Time   time.Time `json:"time"`
	Sender string    `json:"sender"`
	body
	Mime       string            `json:"mime"`
	State      string            `json:"state,omitempty"`
	Redeliver  int               `json:"redeliver,omitempty"`
	Properties map[string]string `json:"properties,omitempty"`
}

func rowOf(m client.Message) messageRow {
	r := messageRow{
		Topic:      m.Key.OID,
		Time:       time.Unix(0, m.Received),
		Sender:     m.Sender,
		body:       bodyOf(m.Content),
		Mime:       m.Key.Mime(),
		State:      m.QoS.State.ID,
		Redeliver:  m.Redeliver,
		Properties: make(map[string]string),
	}
	for _, p := range m.QoS.Properties {
		r.Properties[p.Name] = p.Value()
	}
	return r
}

func (r messageRow) cells() []string {
	content := r.text()
	if r.State != "" {
		content = "(" + r.State + ") " + content
	}
	return []string{r.Time.Format(clockTime), r.Topic, content}
}

// shortName returns the form that kill and --to take, such as ann/1.
func shortName(absolute string) string {
	_, name, _ := strings.Cut(absolute, "/client/")
	return name
}
