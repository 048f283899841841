package rpcwire

import (
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"strings"

	"github.com/xbroker/xbroker/qos/xmltext"
)

// ErrTooLarge reports a body beyond its limit.
var ErrTooLarge = errors.New("the body is too large")

// ReadBody returns the document in an HTTP body as UTF-8. The limit holds
// before and after inflating. The buffer is scratch space.
func ReadBody(buffer *bytes.Buffer, header http.Header, body io.Reader, maxBytes int64) (string, error) {
	packed := &io.LimitedReader{R: body, N: maxBytes + 1}
	plain, err := unpack(packed, header.Get("Content-Encoding"), maxBytes+1)
	if err != nil {
		return "", err
	}
	buffer.Reset()
	n, err := buffer.ReadFrom(plain)
	if n > maxBytes || packed.N == 0 {
		return "", ErrTooLarge
	}
	if err != nil {
		return "", err
	}
	return xmltext.DecodeXML(buffer.Bytes(), charsetOf(header))
}

// charsetOf returns the charset that a header names, or "".
func charsetOf(header http.Header) string {
	contentType := header.Get("Content-Type")
	if !strings.Contains(contentType, ";") { // which spares most requests the parsing
		return ""
	}
	_, parameters, _ := mime.ParseMediaType(contentType) // a broken header names none
	return parameters["charset"]
}

// unpack returns a reader of at most maxBytes of what a body holds.
func unpack(body io.Reader, encoding string, maxBytes int64) (io.Reader, error) {
	var plain io.Reader
	var err error
	switch strings.ToLower(encoding) {
	case "", "identity":
		return body, nil
	case "gzip", "x-gzip":
		plain, err = gzip.NewReader(body)
	case "deflate":
		plain, err = zlib.NewReader(body)
	default:
		return nil, fmt.Errorf("the Content-Encoding %.40q is not gzip or deflate", encoding)
	}
	if err != nil {
		return nil, fmt.Errorf("the body is not %s: %w", strings.ToLower(encoding), err)
	}
	return io.LimitReader(plain, maxBytes), nil
}
