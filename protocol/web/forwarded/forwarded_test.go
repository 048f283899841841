package forwarded_test

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/web/forwarded"
)

const (
	unknown = "255.255.255.255"
	ida     = "203.0.113.7"
	// near is a named proxy on the broker's machine, and far is one on another.
	near = "127.0.0.1"
	far  = "10.0.0.5"
)

func proxies(t testing.TB, header string) forwarded.Proxies {
	p := forwarded.Proxies{Header: header}
	for _, text := range []string{"::ffff:127.0.0.1", "10.0.0.9/24", "fd00::/64"} {
		network, err := forwarded.ParseNetwork(text)
		if err != nil {
			t.Fatal(err)
		}
		p.Networks = append(p.Networks, network)
	}
	return p
}

// request comes in at 192.0.2.1. Its header lines are separated by " | ".
func request(peer, lines string) *http.Request {
	listener := &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1)}
	ctx := context.WithValue(context.Background(), http.LocalAddrContextKey, listener)
	r := httptest.NewRequestWithContext(ctx, http.MethodGet, "http://broker.test/", nil)
	r.RemoteAddr = net.JoinHostPort(peer, "4711")
	for line := range strings.SplitSeq(lines, " | ") {
		name, value, _ := strings.Cut(line, ": ")
		r.Header.Add(name, value)
	}
	return r
}

type sample struct {
	peer, lines, client string
	err                 error
}

func check(t *testing.T, header string, samples []sample) {
	t.Helper()
	for _, s := range samples {
		r := request(s.peer, s.lines)
		err := proxies(t, header).Resolve(r)
		client := broker.OriginOf(r.RemoteAddr).String()
		if client != s.client || !errors.Is(err, s.err) {
			t.Errorf("%.200s from %s: got %s and %v, want %s and %v", s.lines, s.peer, client, err, s.client, s.err)
		}
	}
}

func TestTheClientIsFoundThroughNamedProxies(t *testing.T) {
	check(t, "", []sample{
		{near, "Accept: */*", near, nil},
		{near, "X-Forwarded-For: " + ida, ida, nil},
		{near, "X-Real-IP: " + ida, ida, nil},
		{near, "X-Forwarded-For: 127.0.0.2", "127.0.0.2", nil},
		{near, "X-Forwarded-For: " + ida + ":5555,10.0.0.6 ,, | X-Forwarded-For: fd00::1", ida, nil},
		{near, "X-Forwarded-For: ::ffff:" + ida, ida, nil},
		{"fd00::2", "X-Forwarded-For: 2001:db8::7%eth0", "2001:db8::7", nil},
		{near, `Forwarded: For="[2001:db8::7]:_port";proto=https, for=10.0.0.6;by="a,b;c"`, "2001:db8::7", nil},
		{near, "Forwarded: proto=https | X-Forwarded-For: " + ida, ida, nil},
		{near, "Forwarded: for=" + ida + " | X-Forwarded-For: " + ida + " | X-Real-IP: " + ida, ida, nil},
		{near, "X-Forwarded-For: " + ida + ", 10.0.0.6 | X-Real-IP: 10.0.0.6", ida, nil},
		{near, "X-Forwarded-For: 10.0.0.6", "10.0.0.6", nil},
		{far, "X-Forwarded-For: " + ida + ", 127.0.0.7", ida, nil},
	})
}

func TestAForgedHeaderDoesNotWin(t *testing.T) {
	check(t, "", []sample{
		{near, "X-Forwarded-For: 127.0.0.1, " + ida, ida, nil},
		{near, `X-Forwarded-For: "127.0.0.1, ` + ida, ida, nil},
		{near, "X-Forwarded-For: " + strings.Repeat("127.0.0.1,", 5000) + ida, ida, nil},
		{near, "X-Forwarded-For: " + ida + " | Forwarded: for=127.0.0.1", ida, nil},
		{near, "X-Forwarded-For: 127.0.0.1 | X-Real-IP: " + ida, ida, nil},
		{near, `Forwarded: for=127.0.0.1;x=", for=` + ida, ida, nil},
		{near, `Forwarded: for=127.0.0.1;x=", for=` + ida + `;host="a\\"`, ida, nil},
		{near, `Forwarded: for=` + ida + `;host="a\",for=127.0.0.1;x="`, ida, nil},
		{near, "Forwarded: for=" + ida + ";host=a;for=127.0.0.1", unknown, forwarded.ErrNoClient},
		{near, "Forwarded: for=127.0.0.1, proto=https", unknown, forwarded.ErrNoClient},
		{near, "X-Forwarded-For: " + ida + " | Forwarded: for=127.0.0.2", unknown, forwarded.ErrDisagreement},
		{near, "X-Forwarded-For: 198.51.100.1 | Forwarded: for=" + ida, unknown, forwarded.ErrDisagreement},
		{near, "X-Forwarded-For: 127.0.0.2 | Forwarded: for=_hidden", unknown, forwarded.ErrDisagreement},
	})
	check(t, "x-forwarded-for", []sample{
		{near, "X-Forwarded-For: " + ida + " | Forwarded: for=127.0.0.2 | X-Real-IP: 198.51.100.1", ida, nil},
		{near, "X-Real-IP: 127.0.0.1", unknown, forwarded.ErrNoClient},
	})
	check(t, "forwarded", []sample{{near, "X-Forwarded-For: 127.0.0.2 | Forwarded: for=" + ida, ida, nil}})
	check(t, "Visitor-Address", []sample{
		{near, "Visitor-Address: " + ida, ida, nil},
		{"127.0.0.2", "Visitor-Address: " + ida, unknown, forwarded.ErrUnnamedProxy},
	})
}

func TestAnUnknownClientIsNeverLocal(t *testing.T) {
	check(t, "", []sample{
		{"127.0.0.2", "X-Forwarded-For: 127.0.0.1", unknown, forwarded.ErrUnnamedProxy},
		{"::1", "Via: 1.1 gate", unknown, forwarded.ErrUnnamedProxy},
		{"::1", "X-Forwarded-Proto: http", unknown, forwarded.ErrUnnamedProxy},
		{"::1", "CF-Connecting-IP: " + ida, unknown, forwarded.ErrUnnamedProxy},
		{"192.0.2.1", "X-Real-IP: " + ida, unknown, forwarded.ErrUnnamedProxy},
		{ida, "Forwarded: for=127.0.0.1", ida, forwarded.ErrUnnamedProxy},
		{near, "X-Forwarded-For: " + ida + ", 127.0.0.2", unknown, forwarded.ErrNoClient},
		{near, "X-Forwarded-Host: broker.test", unknown, forwarded.ErrNoClient},
		{near, "X-Forwarded-For: ", unknown, forwarded.ErrNoClient},
		{near, "X-Forwarded-For: 127.0.0.1, unix:", unknown, forwarded.ErrNoClient},
		{near, "X-Forwarded-For: 0.0.0.0", unknown, forwarded.ErrNoClient},
		{near, "Forwarded: for=unknown", unknown, forwarded.ErrNoClient},
		{far, "X-Forwarded-For: ::1", far, nil},
		{near, "X-Forwarded-For: 127.0.0.1, " + far, far, nil},
	})
}

func TestTheSchemeAndTheHostsOfARequest(t *testing.T) {
	for _, s := range []struct{ peer, lines, want string }{
		{near, "X-Forwarded-Proto: HTTPS, http | X-Forwarded-Host: a.test, b.test", "https b.test,a.test"},
		{near, `Forwarded: proto=https;host="a.test:8443"`, "https a.test:8443"},
		{near, "X-Forwarded-Ssl: on | X-Forwarded-Port: 8443, 80", "https broker.test:8443"},
		{near, "X-Forwarded-Proto: http | X-Forwarded-Host: [::1] | X-Forwarded-Port: 81", " [::1],[::1]:81,broker.test:81"},
		{ida, "X-Forwarded-Proto: https | X-Forwarded-Host: a.test | Forwarded: host=b.test", "https "},
	} {
		r := request(s.peer, s.lines)
		_ = proxies(t, "").Resolve(r) // no client is named
		got := r.Header.Get(forwarded.ProtoHeader) + " " + strings.Join(r.Header[forwarded.HostHeader], ",")
		if got != s.want {
			t.Errorf("%s: got %q, want %q", s.lines, got, s.want)
		}
	}
}

func TestWhatIsNoNetworkOfProxies(t *testing.T) {
	for _, text := range strings.Fields("* localhost 0.0.0.0/0 ::/0 10.0.0.0/33 ::ffff:10.0.0.0/104 10.0.0.1:80") {
		if network, err := forwarded.ParseNetwork(text); err == nil {
			t.Errorf("%s is read as %s", text, network)
		}
	}
}

// Whatever a client sends, a proxy that adds to one header leaves it its own address or none.
func FuzzAClientCannotChooseItsAddress(f *testing.F) {
	f.Add(`for=127.0.0.1;x="\`, `127.0.0.2, "`, "::1")
	f.Fuzz(func(t *testing.T, standard, list, single string) {
		for name, added := range map[string]string{"Forwarded": "for=" + ida + `;host="a.test"`, "X-Forwarded-For": ida} {
			r := request(near, "Accept: */*")
			r.Header = http.Header{"Forwarded": {standard}, "X-Forwarded-For": {list}, "X-Real-Ip": {single}}
			r.Header.Add(name, added)
			err := proxies(t, "").Resolve(r)
			client := broker.OriginOf(r.RemoteAddr).String()
			if client != ida && (client != unknown || err == nil) {
				t.Errorf("with %s the client is %s", name, client)
			}
		}
	})
}
