package stream

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"strings"
	"testing"
	"time"
)

// general hides a socket's descriptor, as TLS does.
type general struct{ net.Conn }

// pair returns the two ends of a TCP connection.
func pair(t *testing.T) (near, far net.Conn) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	near, dialErr := net.Dial("tcp", listener.Addr().String())
	far, acceptErr := listener.Accept()
	if err := errors.Join(dialErr, acceptErr, listener.Close()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = near.Close()
		_ = far.Close()
	})
	return near, far
}

func randomBytes(n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

func (o *Output) send(data []byte) {
	o.Append(func(dst []byte) []byte { return append(dst, data...) })
	o.Flush()
}

// sendInPieces sends data in pieces of all sizes, and then finishes.
func (o *Output) sendInPieces(ctx context.Context, data []byte) {
	random := rand.New(rand.NewPCG(1, 2))
	for len(data) > 0 && o.Room(ctx) == nil {
		n := min(len(data), random.IntN(1<<random.IntN(22)))
		o.send(data[:n])
		data = data[n:]
	}
	o.Finish()
}

// readInPieces consumes some of the bytes after each fill, and returns all that have come before the error.
func (in *Input) readInPieces() ([]byte, error) {
	random := rand.New(rand.NewPCG(3, 4))
	var got []byte
	for {
		if err := in.Fill(); err != nil {
			return append(got, in.Bytes()...), err
		}
		n := random.IntN(len(in.Bytes()) + 1)
		got = append(got, in.Bytes()[:n]...)
		in.Consume(n)
	}
}

func TestBothPathsCarryTheSameBytes(t *testing.T) {
	want := randomBytes(20 << 20)
	for path, wrap := range map[string]func(net.Conn) net.Conn{
		"raw":     func(c net.Conn) net.Conn { return c },
		"general": func(c net.Conn) net.Conn { return general{c} },
	} {
		near, far := pair(t)
		var out Output
		out.Attach(wrap(near), time.Minute)
		go out.sendInPieces(t.Context(), want)

		var in Input
		in.Init(wrap(far))
		got, err := in.readInPieces()
		if !errors.Is(err, io.EOF) || !bytes.Equal(got, want) {
			t.Errorf("%s: got %d bytes and %v", path, len(got), err)
		}
	}
}

func TestAPeerThatStopsReadingIsCutOff(t *testing.T) {
	near, _ := pair(t)
	var out Output
	out.Attach(near, 20*time.Millisecond)
	out.send(make([]byte, 64<<20))
	if _, err := near.Read(make([]byte, 1)); !errors.Is(err, net.ErrClosed) {
		t.Errorf("got %v", err)
	}
}

func TestAResumeIsExactOrRefused(t *testing.T) {
	const chunk, chunks, acked = MinRecoveryBytes / 2, 5, 10
	sent := randomBytes(chunk * chunks)
	for position, refusal := range map[int64]string{
		acked - 1:   "has acknowledged",
		acked:       "too small",
		3*chunk - 1: "too small by 1",
		3 * chunk:   "",
		4*chunk + 7: "",
		5 * chunk:   "",
		5*chunk + 1: "were sent",
	} {
		near, far := pair(t)
		var out Output
		out.Attach(near, time.Minute)
		out.Begin(nil, MinRecoveryBytes)
		for i := range chunks {
			out.send(sent[i*chunk:][:chunk])
			_, _ = io.CopyN(io.Discard, far, chunk)
			out.Ack(acked)
		}
		out.Detach()
		out.send([]byte("meanwhile"))
		ended, cancel := context.WithCancel(t.Context())
		cancel()
		if out.Room(ended) == nil {
			t.Error("there is room though nothing is acknowledged")
		}

		near, far = pair(t)
		err := out.Resume(near, time.Minute, []byte("hello"), position)
		if refusal != "" {
			if err == nil || !strings.Contains(err.Error(), refusal) {
				t.Errorf("at %d: got %v, want %s", position, err, refusal)
			}
			continue
		}
		out.Finish()
		if got, _ := io.ReadAll(far); err != nil || string(got) != "hello"+string(sent[position:])+"meanwhile" {
			t.Errorf("at %d: got %d bytes and %v", position, len(got), err)
		}
	}
}
