package proxyheader_test

import (
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/xbroker/xbroker/protocol/server/internal/proxyheader"
)

const (
	signature = "\r\n\r\n\x00\r\nQUIT\n"
	// addresses are 203.0.113.7:4711 and 192.0.2.1:7607.
	addresses = "\xcb\x00\x71\x07\xc0\x00\x02\x01\x12\x67\x1d\xb7"
	nobody    = "invalid AddrPort"
)

func TestAHeaderIsReadToItsEndAndNoFurther(t *testing.T) {
	for header, want := range map[string]string{
		"PROXY TCP4 203.0.113.7 192.0.2.1 4711 7607\r\n":               "203.0.113.7:4711",
		"PROXY TCP6 2001:db8::7 2001:db8::1 4711 7607\r\n":             "[2001:db8::7]:4711",
		"PROXY TCP6 ::ffff:203.0.113.7 ::ffff:192.0.2.1 4711 7607\r\n": "[::ffff:203.0.113.7]:4711",
		"PROXY UNKNOWN\r\n":                                           nobody,
		signature + "\x21\x11\x00\x0c" + addresses:                    "203.0.113.7:4711",
		signature + "\x21\x11\x00\x11" + addresses + "\x01\x00\x02h2": "203.0.113.7:4711",
		signature + "\x20\x11\x00\x0c" + addresses:                    nobody,
		signature + "\x20\x00\x00\x00":                                nobody,
	} {
		whole := strings.NewReader(header + "next")
		slow := strings.NewReader(header + "next")
		for source, from := range map[*strings.Reader]io.Reader{whole: whole, slow: iotest.OneByteReader(slow)} {
			client, err := proxyheader.Read(from)
			if err != nil || client.String() != want || source.Len() != len("next") {
				t.Errorf("%q: got %s and %v, and %d bytes are left", header, client, err, source.Len())
			}
		}
		for end := 1; end < len(header); end++ {
			if _, err := proxyheader.Read(strings.NewReader(header[:end])); !errors.Is(err, io.ErrUnexpectedEOF) {
				t.Errorf("%q: got %v", header[:end], err)
			}
		}
	}
}

func TestABadHeaderIsRefused(t *testing.T) {
	for _, header := range []string{
		"POST / HTTP/1.1\r\n", "PROXY " + strings.Repeat("x", 200), "PROXY TCP4 ida 192.0.2.1 4711 7607\r\n",
		"PROXY TCP4 203.0.113.7 192.0.2.1 4711 7607\n", signature + "\x21\x11\xff\xff", signature + "\x21\x11\x00\x01x",
		signature + "\x31\x11\x00\x0c" + addresses,
	} {
		client, err := proxyheader.Read(strings.NewReader(header))
		if err == nil || errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("%q: got %s and %v", header, client, err)
		}
	}
}
