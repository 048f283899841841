package sockwire

import (
	"bufio"
	"bytes"
	"compress/flate"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"strings"
	"testing"

	"github.com/xbroker/xbroker/qos"
)

// wire is a connection that fails, instead of waiting, when it has nothing to read.
type wire struct {
	net.Conn
	buffer bytes.Buffer
}

func (w *wire) Read(p []byte) (int, error)  { return w.buffer.Read(p) }
func (w *wire) Write(p []byte) (int, error) { return w.buffer.Write(p) }

func framed(header, payload string) []byte {
	body := strings.ReplaceAll("**"+header[:1]+"**1"+header[1:]+"**"+payload, "*", "\x00")
	return fmt.Appendf(nil, "%10d%s", len(body)+10, body)
}

func TestFramesAreWrittenAsSpecified(t *testing.T) {
	frame := Start([]byte("before"), Request, "a:8", Publish, "S3CRET")
	frame = AppendUnit(frame, "<qos/>", "<key oid='t'/>", []byte("hi"))
	frame = End(frame, len("before"))
	const want = "before        62**I**1a:8*publish*S3CRET**<qos/>*<key oid='t'/>*2*hi"
	if got := strings.ReplaceAll(string(frame), "\x00", "*"); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestShortAndBrokenUnits(t *testing.T) {
	for payload, want := range map[string]string{
		"": "[]", "q": `[{"q" "" ""}]`, "q*k*": `[{"q" "k" ""}]`, "***q*k*2*a*": `[{"" "" ""} {"q" "k" "a\x00"}]`,
		"q*k*3*ab": "error", "q*k*-1*": "error", "q*k*99999999999999999999*": "error",
	} {
		var f Frame
		got := "error"
		if f.Parse(framed("I1*get*s", payload)) == nil {
			got = fmt.Sprintf("%q", f.Units)
		}
		if got != want {
			t.Errorf("%q gives %s, want %s", payload, got, want)
		}
	}
}

func TestAnExceptionKeepsCodeAndMessage(t *testing.T) {
	var f Frame
	frame := Start(nil, Exception, "1", Get, "")
	frame = AppendException(frame, &qos.Error{Code: qos.ErrReadonly, Message: "a\x00]b"}, "heron", Get)
	if err := f.Parse(End(frame, 0)); err != nil {
		t.Fatal(err)
	}
	fields := bytes.Count(f.Units[0].Content, []byte{0})
	if got := f.Err(); got.Error() != "user.publish.readonly: a ]b" || fields != 11 {
		t.Errorf("got %v from %q", got, f.Units)
	}
	if err := f.Parse(framed("E1*update*", "user.update.holdback*later")); err != nil {
		t.Fatal(err)
	}
	if !errors.Is(f.Err(), qos.ErrHoldback) {
		t.Errorf("the C client's exception gives %v", f.Err())
	}
}

// sample returns random bytes of a random alphabet, in which some parts repeat earlier ones.
func sample(r *rand.Rand) []byte {
	size := 1 + r.IntN(1<<r.IntN(18))
	alphabet := 1 + r.IntN(256)
	data := make([]byte, 0, size)
	for len(data) < size {
		if len(data) > 0 && r.IntN(20) == 0 {
			from := r.IntN(len(data))
			for i := range min(r.IntN(300), size-len(data)-1) {
				data = append(data, data[from+i])
			}
		}
		data = append(data, byte(r.IntN(alphabet)))
	}
	return data
}

func expectRead(t *testing.T, r io.Reader, want []byte) {
	t.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(r, got); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("reading %d bytes: equal %v, error %v", len(want), bytes.Equal(got, want), err)
	}
}

func TestEachWriteCanBeReadAtOnce(t *testing.T) {
	for _, mode := range []Compression{ZlibStream, ZlibBlocks} {
		r, conn := rand.New(rand.NewPCG(1, 2)), mode.Wrap(new(wire), 100)
		for range 60 {
			data := sample(r)
			if _, err := conn.Write(data); err != nil {
				t.Fatal(err)
			}
			expectRead(t, conn, data)
		}
	}
}

func TestTheInflaterReadsWhatTheStandardLibraryWrites(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 4))
	for level := flate.HuffmanOnly; level <= flate.BestCompression; level++ {
		var packed bytes.Buffer
		z := &inflater{in: bufio.NewReader(&packed)}
		w, _ := flate.NewWriter(&packed, level)
		for range 15 {
			data := sample(r)
			_, _ = w.Write(data)
			_ = w.Flush()
			expectRead(t, z, data)
		}
	}
}

// Each line of the file is what zlib gave for one text and a Z_PARTIAL_FLUSH.
func TestAPartialFlushIsReadWithoutWaitingForMore(t *testing.T) {
	lines, err := os.ReadFile("testdata/partial-flush.hex")
	if err != nil {
		t.Fatal(err)
	}
	w := new(wire)
	conn := ZlibStream.Wrap(w, 0)
	for i, line := range strings.Fields(string(lines)) {
		var want []byte
		for n := range 30 {
			want = fmt.Appendf(want, "<key oid='%d'/>", n*n*(i+1))
		}
		_, _ = io.Copy(w, hex.NewDecoder(strings.NewReader(line)))
		expectRead(t, conn, want)
	}
}

func FuzzInflate(f *testing.F) {
	f.Add([]byte("\x4b\x4c\x44\x02\x00"))
	f.Fuzz(func(t *testing.T, packed []byte) {
		got, _ := io.ReadAll(&inflater{in: bufio.NewReader(bytes.NewReader(packed))})
		if want, err := io.ReadAll(flate.NewReader(bytes.NewReader(packed))); err == nil && !bytes.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}

func FuzzFrame(f *testing.F) {
	f.Add(framed("I1*publish*s", "<qos/>*<key/>*2*hi"))
	f.Fuzz(func(t *testing.T, data []byte) {
		w, r := new(wire), Reader{MaxBytes: 1 << 20}
		w.buffer.Write(data)
		r.Init(w)
		for frame, err := r.Next(); err == nil; frame, err = r.Next() {
			written := Start(nil, frame.Kind, frame.ID, frame.Method, frame.Session)
			for _, u := range frame.Units {
				written = AppendUnit(written, string(u.QoS), string(u.Key), u.Content)
			}
			var again Frame
			err := again.Parse(End(written, 0))
			if err != nil || fmt.Sprintf("%q", again.Units) != fmt.Sprintf("%q", frame.Units) {
				t.Errorf("%q comes back as %q, %v", frame.Units, again.Units, err)
			}
		}
	})
}
