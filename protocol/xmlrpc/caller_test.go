package xmlrpc_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/protocol/xmlrpc"
	"github.com/xbroker/xbroker/protocol/xmlrpc/rpcwire"
	"github.com/xbroker/xbroker/qos"
)

var loopback = netip.MustParseAddr("127.0.0.1")

func linkTo(t *testing.T, url string, origin netip.Addr, attributes ...qos.Property) callback.Sender {
	address := qos.NewCallback()
	address.Address = url
	address.Attributes = attributes
	link, err := (&xmlrpc.Dialer{Reader: qos.NewReader()}).Link(address, origin)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(link.Sender.Close)
	return link.Sender
}

var someUpdate = []qos.Update{{Message: &qos.Message{Unit: qos.Unit{Content: []byte("hi"), QoS: qos.NewPublish()}}}}

func TestHowACallbacksAnswerIsRead(t *testing.T) {
	result := func(v any) string { return string(rpcwire.AppendResponse(nil, v)) }
	fault := func(text string) string { return string(rpcwire.AppendFault(nil, &rpcwire.Fault{Text: text})) }
	latin1 := strings.NewReplacer("UTF-8", "ISO-8859-1", "ü", "\xfc")
	busy := result("<ping type='R'><qos><state id='BUSY'/></qos></ping>")
	holdback := fault("errorCode=user.update.holdback later")
	for answer, want := range map[string][2]error{ // to an update, and to a ping
		result(""):                             {},
		result(int64(1)):                       {},
		result("<qos><state>OK</state></qos>"): {},
		busy:                                   {nil, qos.ErrCommunication},
		latin1.Replace(result("grün")):         {},
		holdback:                               {qos.ErrHoldback, errors.ErrUnsupported},
		fault("KeyError"):                      {qos.ErrUpdate, errors.ErrUnsupported},
		"<html>not XML-RPC</html>":             {qos.ErrCommunication, qos.ErrCommunication},
	} {
		url := serve(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, answer) })).URL
		sender := linkTo(t, strings.Replace(url, "//", "/", 1), loopback)
		if err := sender.Send(t.Context(), someUpdate, false); !errors.Is(err, want[0]) {
			t.Errorf("%s: the update gave %v, want %v", answer, err, want[0])
		}
		if err := sender.Ping(t.Context()); (err == nil) != (want[1] == nil) {
			t.Errorf("%s: the ping gave %v", answer, err)
		}
	}
}

func TestASlowAnswerAndARedirectFailTheCall(t *testing.T) {
	var followed atomic.Bool
	url := serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _, _ = readCall(r)
		switch r.URL.Path {
		case "/slow":
			<-r.Context().Done()
		case "/moved":
			http.Redirect(w, r, "/elsewhere", http.StatusTemporaryRedirect)
		default:
			followed.Store(true)
		}
	})).URL
	slow := linkTo(t, url+"/slow", loopback, qos.StringProperty("responseTimeout", "10"))
	moved := linkTo(t, url+"/moved", loopback)
	for _, sender := range []callback.Sender{slow, moved} {
		if err := sender.Ping(t.Context()); !errors.Is(err, qos.ErrCommunication) || followed.Load() {
			t.Errorf("got %v; followed: %v", err, followed.Load())
		}
	}
}

// The server is like the Python and Perl clients': bare names, and one call a connection.
func TestUpdatesReachAnOldFashionedServer(t *testing.T) {
	const count = 500
	s, calls := start(t), make(chan string, count+1)
	url := serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		method, args, _ := readCall(r)
		if len(args) > 1 { // a call that carries a message
			calls <- fmt.Sprintf("%s %s %s %v", method, args[0], args[2], r.ContentLength > 0)
		}
		w.Header().Set("Connection", "close")
		if method != "update" {
			_, _ = w.Write(rpcwire.AppendFault(nil, &rpcwire.Fault{Text: "method " + method + " is not supported"}))
		} else {
			_, _ = w.Write(rpcwire.AppendResponse(nil, ""))
		}
	})).URL
	const asString = "<attribute name='contentAsString'>true</attribute>"
	secret := s.login("ida/1", "<callback type='XMLRPC' sessionId='word'>"+url+asString+"</callback>")
	s.call("xmlBlaster.subscribe", secret, key("t"), "")
	for i := range count {
		s.publish(secret, "t", fmt.Sprint(i))
	}
	s.await("the updates", func() bool { return s.get(secret, "__cmd:client/ida/1/?numUpdate") == fmt.Sprint(count) })
	if got := <-calls; got != "$default.update word 0 true" {
		t.Errorf("the first call is %s", got)
	}
	for i := range count {
		if got := <-calls; got != fmt.Sprintf("update word %d true", i) {
			t.Fatalf("call %d is %s", i, got)
		}
	}
}

func TestPolicy(t *testing.T) {
	policy, err := xmlrpc.ParsePolicy([]string{"198.51.100.0/24", "2001:db8::1", "Apps.test", "*.trusted.test"})
	if err != nil {
		t.Fatal(err)
	}
	for want, cases := range map[bool][]string{ // origin, host, target
		true: {
			"192.0.2.1 a 192.0.2.1",
			"::ffff:192.0.2.1 a 192.0.2.1",
			"::1 localhost 127.0.0.1",
			"192.0.2.1 a 198.51.100.9",
			"192.0.2.1 a 2001:db8::1",
			"192.0.2.1 APPS.test 203.0.113.1",
			"192.0.2.1 b.trusted.test 203.0.113.1",
		},
		false: {
			"192.0.2.1 localhost 127.0.0.1",
			"192.0.2.1 a ::ffff:127.0.0.1",
			"192.0.2.1 a 0.0.0.0",
			"127.0.0.1 a 203.0.113.1",
			"192.0.2.1 untrusted.test 203.0.113.1",
			"192.0.2.1 apps.test.foe.test 203.0.113.1",
		},
	} {
		for _, c := range cases {
			if f := strings.Fields(c); policy.Allows(netip.MustParseAddr(f[0]), f[1], netip.MustParseAddr(f[2])) != want {
				t.Errorf("%s: want %v", c, want)
			}
		}
	}
	if _, err := xmlrpc.ParsePolicy([]string{"http://apps.test"}); err == nil {
		t.Error("a URL passes for a host")
	}
}

func TestThePolicyHoldsForLiteralAndResolvedAddresses(t *testing.T) {
	url := serve(t, http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("the server was called") })).URL
	remote := netip.MustParseAddr("192.0.2.1")
	if _, err := new(xmlrpc.Dialer).Link(qos.Callback{Address: url}, remote); !errors.Is(err, qos.ErrAddress) {
		t.Errorf("a literal address gave %v", err)
	}
	err := linkTo(t, strings.Replace(url, "127.0.0.1", "localhost", 1), remote).Ping(t.Context())
	if !errors.Is(err, qos.ErrCommunication) || !strings.Contains(err.Error(), "callback.allowHosts") {
		t.Errorf("a name gave %v", err)
	}
}
