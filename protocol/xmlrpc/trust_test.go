package xmlrpc_test

import (
	"crypto/x509"
	"errors"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"

	"github.com/xbroker/xbroker/protocol/xmlrpc"
	"github.com/xbroker/xbroker/qos"
)

func TestHTTPSCallbacksGoOnlyToTrustedServers(t *testing.T) {
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		accept(w, "", nil)
	}))
	t.Cleanup(server.Close)
	dialer := &xmlrpc.Dialer{Reader: qos.NewReader()}
	ping := func(url string, origin netip.Addr) error {
		link, err := dialer.Link(qos.Callback{Address: url}, origin)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(link.Sender.Close)
		return link.Sender.Ping(t.Context())
	}
	refused := func(err error, cause string) {
		t.Helper()
		if !errors.Is(err, qos.ErrCommunication) || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %s", err, cause)
		}
	}
	refused(ping(server.URL, loopback), "callback.trustStore")

	roots := x509.NewCertPool()
	roots.AddCert(server.Certificate())
	dialer.Trust(roots)
	if err := ping(server.URL, loopback); err != nil {
		t.Error(err)
	}
	byName := strings.Replace(server.URL, "127.0.0.1", "localhost", 1)
	refused(ping(byName, loopback), "not localhost")
	refused(ping(byName, netip.MustParseAddr("192.0.2.1")), "callback.allowHosts")

	dialer.Trust(x509.NewCertPool())
	refused(ping(server.URL, loopback), "callback.trustStore")
}
