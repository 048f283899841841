package testsuite

import (
	"crypto/tls"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"

	"software.sslmate.com/src/go-pkcs12"
)

func (s *site) loadIdentity(name string) tls.Certificate {
	path := filepath.Join(s.dir, name+".pem")
	return must(tls.LoadX509KeyPair(path, path))
}

// httpsCallback starts a callback server with an identity, and returns its URL and a sign for each call.
func (s *site) httpsCallback(name string) (string, <-chan bool) {
	calls := make(chan bool, 100)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		calls <- true
		fmt.Fprint(w, "<methodResponse><params><param><value>OK</value></param></params></methodResponse>")
	}))
	server.TLS = &tls.Config{Certificates: []tls.Certificate{s.loadIdentity(name)}}
	server.StartTLS()
	s.Cleanup(server.Close)
	return server.URL, calls
}

const loginWithCallback = `import sys, xmlrpc.client
broker = xmlrpc.client.ServerProxy(sys.argv[1])
ida = broker.authenticate.login("ida", "", f"<qos><callback type='XMLRPC'>{sys.argv[2]}</callback></qos>", "")
broker.xmlBlaster.subscribe(ida, "<key oid='t'/>", "")`

func TestAReloadTakesOnlyStoresThatWork(t *testing.T) {
	s := newSite(t)
	for _, name := range []string{"broker", "first", "second"} {
		s.writeIdentity(name)
	}
	s.write("login.py", loginWithCallback)
	s.succeeds("cp broker.p12 served.p12; cp first-trust.p12 callbacks.p12")
	s.start(strings.Fields("-plugin/socket/SSL true -keyStore served.p12 -keyStorePassword word " +
		"-callback.trustStore callbacks.p12 -callback.trustStorePassword word")...)
	isServedAndCalled := func(name string) {
		url, calls := s.httpsCallback(name)
		s.succeeds(fmt.Sprintf("python3 login.py %s %s; xbctl --trust-store broker.pem pub t x", s.broker.HTTP, url))
		receive(s, calls)
	}
	isServedAndCalled("first")

	key := s.loadIdentity("broker").PrivateKey
	foreign := s.loadIdentity("second").Leaf
	s.write("served.p12", string(must(pkcs12.Modern.Encode(key, foreign, nil, "word"))))
	s.succeeds("cp second-trust.p12 callbacks.p12")
	s.hangUp("no certificate fits the key")
	isServedAndCalled("first")

	s.succeeds("cp first.p12 served.p12; : >callbacks.p12")
	s.hangUp("callback.trustStore: callbacks.p12: the file is empty")
	isServedAndCalled("first")

	s.succeeds("cp broker.p12 served.p12; cp second-trust.p12 callbacks.p12")
	s.hangUp("are reloaded")
	isServedAndCalled("second")
}
