package rpcwire

import (
	"bytes"
	"context"
	"encoding/base64"
	"fmt"
	"maps"
	"net/http"

	kolo "github.com/kolo/xmlrpc"

	"github.com/xbroker/xbroker/qos/xmltext"
)

// Endpoint is an XML-RPC server.
type Endpoint struct {
	// Transport is used as it is, so no redirect is followed.
	Transport http.RoundTripper
	URL       string
	// MaxBytes bounds an answer.
	MaxBytes int64
	// Repeatable lets a call go out again if a kept connection turns out to be closed.
	Repeatable bool
	// Header is added to each request.
	Header http.Header
}

// StatusError is an HTTP status other than 200.
type StatusError int

func (e StatusError) Error() string {
	return fmt.Sprintf("the server answered with HTTP status %d", int(e))
}

// Call runs a method. No argument may be nil. A fault is returned as a [*Fault].
func (e Endpoint) Call(ctx context.Context, method string, args ...any) (any, error) {
	request, err := e.newRequest(ctx, method, args)
	if err != nil {
		return nil, err
	}
	response, err := e.Transport.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return nil, StatusError(response.StatusCode)
	}
	doc, err := ReadBody(new(bytes.Buffer), response.Header, response.Body, e.MaxBytes)
	if err != nil {
		return nil, err
	}
	return ParseResponse(doc)
}

func (e Endpoint) newRequest(ctx context.Context, method string, args []any) (*http.Request, error) {
	request, err := kolo.NewRequest(e.URL, method, encodable(args))
	if err != nil {
		return nil, err
	}
	maps.Copy(request.Header, e.Header)
	if user := request.URL.User; user != nil {
		password, _ := user.Password()
		request.SetBasicAuth(user.Username(), password)
	}
	if e.Repeatable {
		request.Header["Idempotency-Key"] = nil // tells net/http, and is not sent
	}
	return request.WithContext(ctx), nil
}

// encodable prepares values for kolo/xmlrpc, which would write bytes as an array of numbers,
// and the names of members unescaped.
func encodable(values []any) []any {
	converted := make([]any, len(values))
	for i, v := range values {
		switch v := v.(type) {
		case []byte:
			converted[i] = kolo.Base64(base64.StdEncoding.EncodeToString(v))
		case map[string]string:
			members := make(map[string]string, len(v))
			for name, value := range v {
				members[string(xmltext.AppendText(nil, name))] = value
			}
			converted[i] = members
		case []any:
			converted[i] = encodable(v)
		default:
			converted[i] = v
		}
	}
	return converted
}
