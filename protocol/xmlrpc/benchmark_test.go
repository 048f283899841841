package xmlrpc_test

import (
	"bufio"
	"bytes"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// BenchmarkPublish reports the rate of 16 sessions that each publish 128 bytes
// and await the answer, and its ratio to that of an empty handler.
func BenchmarkPublish(b *testing.B) {
	const sessions = 16
	s, content := start(b), base64.StdEncoding.EncodeToString(make([]byte, 128))
	discard := func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(io.Discard, r.Body) }
	empty := serve(b, http.HandlerFunc(discard))
	var requests []string
	for i := range sessions {
		requests = append(requests, post("Content-Type: text/xml\r\n", methodCall("xmlBlaster.publish",
			"<string>"+s.login(fmt.Sprint("user", i), "")+"</string>", fmt.Sprintf("<string>&lt;key oid='t%d'/&gt;</string>", i),
			"<base64>"+content+"</base64>", "<string>&lt;qos/&gt;</string>")))
	}
	reference := empty.rate(requests, b.N, "")
	b.ResetTimer()
	rate := s.rate(requests, b.N, "rcvTimestamp")
	b.ReportMetric(rate, "calls/s")
	b.ReportMetric(rate/reference, "x-empty")
}

func (s server) rate(requests []string, calls int, expected string) float64 {
	var made atomic.Int64
	var clients sync.WaitGroup
	began := time.Now()
	for _, request := range requests {
		clients.Go(func() {
			conn, err := net.Dial("tcp", strings.TrimPrefix(s.URL, "http://"))
			if err != nil {
				s.Error(err)
				return
			}
			defer func() { _ = conn.Close() }()
			reader, body := bufio.NewReader(conn), new(bytes.Buffer)
			for made.Add(1) <= int64(calls) {
				_, _ = io.WriteString(conn, request)
				response, err := http.ReadResponse(reader, nil)
				body.Reset()
				if err == nil {
					_, _ = body.ReadFrom(response.Body)
					err = response.Body.Close()
				}
				if err != nil || !bytes.Contains(body.Bytes(), []byte(expected)) {
					s.Errorf("%v: %s", err, body)
					return
				}
			}
		})
	}
	clients.Wait()
	return float64(calls) / time.Since(began).Seconds()
}
