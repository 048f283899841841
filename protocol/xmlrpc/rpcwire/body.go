package rpcwire

import (
	"bytes"
	"compress/gzip"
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
	plain := io.Reader(packed)
	switch encoding := strings.ToLower(header.Get("Content-Encoding")); encoding {
	case "", "identity":
	case "gzip", "x-gzip":
		inflater, err := gzip.NewReader(packed)
		if err != nil {
			return "", fmt.Errorf("the body is not gzip: %w", err)
		}
		plain = io.LimitReader(inflater, maxBytes+1)
	default:
		return "", fmt.Errorf("the Content-Encoding %.40q is not gzip", encoding)
	}
	buffer.Reset()
	if n, err := buffer.ReadFrom(plain); n > maxBytes || packed.N == 0 {
		return "", ErrTooLarge
	} else if err != nil {
		return "", err
	}
	charset := ""
	if contentType := header.Get("Content-Type"); strings.Contains(contentType, ";") {
		_, parameters, _ := mime.ParseMediaType(contentType) // a broken header names no charset
		charset = parameters["charset"]
	}
	return xmltext.DecodeXML(buffer.Bytes(), charset)
}
