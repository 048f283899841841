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

func pair(t *testing.T) (near, far net.Conn) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	near, dialErr := net.Dial("tcp", listener.Addr().String())
	far, err = listener.Accept()
	if err := errors.Join(err, dialErr, listener.Close()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = near.Close(), far.Close() })
	return near, far
}

func (o *Output) send(data []byte) {
	o.Append(func(dst []byte) []byte { return append(dst, data...) })
	o.Flush()
}

func TestBothPathsCarryTheSameBytes(t *testing.T) {
	want := make([]byte, 20<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(want)
	for _, wrap := range []func(net.Conn) net.Conn{func(c net.Conn) net.Conn { return c }, func(c net.Conn) net.Conn { return general{c} }} {
		near, far := pair(t)
		var out Output
		out.Attach(wrap(near), time.Minute)
		go func() {
			for rest, r := want, rand.New(rand.NewPCG(1, 2)); len(rest) > 0 && out.Room(t.Context()) == nil; {
				n := min(len(rest), r.IntN(1<<r.IntN(22)))
				out.send(rest[:n])
				rest = rest[n:]
			}
			out.Finish()
		}()
		var in Input
		var got []byte
		in.Init(wrap(far))
		err := in.Fill()
		for r := rand.New(rand.NewPCG(3, 4)); err == nil; err = in.Fill() {
			part := in.Bytes()[:r.IntN(len(in.Bytes())+1)]
			got = append(got, part...)
			in.Consume(len(part))
		}
		if got = append(got, in.Bytes()...); !errors.Is(err, io.EOF) || !bytes.Equal(got, want) {
			t.Errorf("got %d bytes and %v", len(got), err)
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
	sent := make([]byte, chunk*chunks)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	for position, refusal := range map[int64]string{
		acked - 1: "has acknowledged", acked: "too small", 3*chunk - 1: "too small by 1", 3 * chunk: "", 4*chunk + 7: "", 5 * chunk: "", 5*chunk + 1: "were sent",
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
		if cancel(); out.Room(ended) == nil {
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
