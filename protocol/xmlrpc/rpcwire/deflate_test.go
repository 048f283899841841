package rpcwire_test

import (
	"bytes"
	"compress/zlib"
	"errors"
	"net/http"
	"strings"
	"testing"

	"github.com/xbroker/xbroker/protocol/xmlrpc/rpcwire"
)

func TestADeflatedBodyIsReadWithinTheLimit(t *testing.T) {
	document := "<a>" + strings.Repeat("x", 1000) + "</a>"
	var packed bytes.Buffer
	packer := zlib.NewWriter(&packed)
	_, err := packer.Write([]byte(document))
	if err := errors.Join(err, packer.Close()); err != nil {
		t.Fatal(err)
	}
	read := func(limit int) (string, error) {
		header := http.Header{"Content-Encoding": {"deflate"}}
		return rpcwire.ReadBody(new(bytes.Buffer), header, bytes.NewReader(packed.Bytes()), int64(limit))
	}
	if got, err := read(len(document)); got != document {
		t.Errorf("got %.20q, %v", got, err)
	}
	if _, err := read(len(document) - 1); !errors.Is(err, rpcwire.ErrTooLarge) {
		t.Errorf("beyond the limit: %v", err)
	}
}
