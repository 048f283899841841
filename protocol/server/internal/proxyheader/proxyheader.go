// Package proxyheader reads the header of the PROXY protocol, in version 1 or 2.
//
// The library parses it, but would read beyond its end and keep a buffer for the connection's life.
// So this package finds the end, and leaves all later bytes in the socket.
package proxyheader

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net/netip"

	"github.com/pires/go-proxyproto"
)

const (
	// startBytes tell the versions from each other, and from other protocols.
	startBytes = 5
	// maxLineBytes bounds version 1.
	maxLineBytes = 107
	// fixedBytes start version 2. The last two of them count the rest.
	fixedBytes = 16
)

var errMissing = errors.New("it does not start with a PROXY header")

// Read returns the client that a header names. That is the zero value if the proxy calls for itself, or
// does not know. The error is [io.EOF] only if no byte has come.
func Read(from io.Reader) (netip.AddrPort, error) {
	raw, err := readRaw(from)
	if err != nil {
		return netip.AddrPort{}, err
	}
	header, err := proxyproto.Read(bufio.NewReaderSize(bytes.NewReader(raw), len(raw)))
	if err != nil {
		return netip.AddrPort{}, err
	}
	client, _, isTCP := header.TCPAddrs()
	if !isTCP || header.Command.IsLocal() {
		return netip.AddrPort{}, nil
	}
	return client.AddrPort(), nil
}

func readRaw(from io.Reader) ([]byte, error) {
	raw, err := readMore(from, make([]byte, 0, maxLineBytes), startBytes)
	if err != nil {
		return nil, err
	}
	if bytes.HasPrefix(proxyproto.SIGV1, raw) {
		return readLine(from, raw)
	}
	if bytes.HasPrefix(proxyproto.SIGV2, raw) {
		return readBlock(from, raw)
	}
	return nil, errMissing
}

// readLine reads the rest of a header of version 1.
func readLine(from io.Reader, raw []byte) ([]byte, error) {
	for raw[len(raw)-1] != '\n' {
		if len(raw) == maxLineBytes {
			return nil, proxyproto.ErrVersion1HeaderTooLong
		}
		longer, err := readMore(from, raw, 1)
		if err != nil {
			return nil, err
		}
		raw = longer
	}
	return raw, nil
}

// readBlock reads the rest of a header of version 2.
func readBlock(from io.Reader, raw []byte) ([]byte, error) {
	raw, err := readMore(from, raw, fixedBytes-len(raw))
	if err != nil {
		return nil, err
	}
	rest := binary.BigEndian.Uint16(raw[fixedBytes-2:])
	if rest > proxyproto.MaxV2HeaderSize {
		return nil, proxyproto.ErrInvalidLength
	}
	return readMore(from, raw, int(rest))
}

// readMore appends exactly so many bytes.
func readMore(from io.Reader, raw []byte, count int) ([]byte, error) {
	had := len(raw)
	raw = append(raw, make([]byte, count)...)
	_, err := io.ReadFull(from, raw[had:])
	if had > 0 && errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return raw, err
}
