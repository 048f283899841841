package socket_test

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/channel"
	"github.com/xbroker/xbroker/protocol/socket"
	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/qos"
)

type server struct {
	*testing.T
	address string
}

func start(t *testing.T, configure ...func(*socket.Config)) server {
	t.Parallel()
	c := broker.DefaultConfig()
	c.StoreFile = filepath.Join(t.TempDir(), "test.db")
	c.Logger = slog.New(slog.DiscardHandler)
	config := socket.Config{Config: channel.DefaultConfig()}
	config.MaxMessageBytes = 1 << 20
	for _, change := range configure {
		change(&config)
	}
	b, openErr := broker.Open(c)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err := errors.Join(err, openErr); err != nil {
		t.Fatal(err)
	}
	s := socket.NewServer(b, config)
	go func() { _ = s.Serve(listener) }()
	t.Cleanup(func() {
		_ = b.Close()
		_ = s.Close()
	})
	return server{t, listener.Addr().String()}
}

// peer speaks in raw frames, where '*' is a zero byte.
type peer struct {
	server
	conn   net.Conn
	reader sockwire.Reader
	secret string
	// calls has the broker's requests that came while an answer was awaited.
	calls []frame
}

type frame struct {
	kind                sockwire.Kind
	id, method, session string
	qos, contents       []string
	err                 error
}

func (s server) dial() *peer {
	conn, err := net.Dial("tcp", s.address)
	if err != nil {
		s.Fatal(err)
	}
	s.Cleanup(func() { _ = conn.Close() })
	p := &peer{server: s, conn: conn}
	p.reader = sockwire.Reader{MaxBytes: 1 << 30, IdleTimeout: time.Minute, Timeout: time.Minute}
	p.reader.Init(conn)
	return p
}

func framed(kind sockwire.Kind, id, method, secret, payload string) string {
	data := sockwire.Start(nil, kind, id, method, secret)
	data = append(data, strings.ReplaceAll(payload, "*", "\x00")...)
	return string(sockwire.End(data, 0))
}

func (p *peer) write(data string) { _, _ = io.WriteString(p.conn, data) }

func (p *peer) send(method, payload string) {
	p.write(framed(sockwire.Request, "id:"+method, method, p.secret, payload))
}

func (p *peer) read() frame {
	p.Helper()
	raw, err := p.reader.Next()
	if err != nil {
		p.Fatal(err)
	}
	f := frame{
		kind:    raw.Kind,
		id:      string(raw.ID),
		method:  string(raw.Method),
		session: string(raw.Session),
		err:     raw.Err(),
	}
	for _, u := range raw.Units {
		f.qos = append(f.qos, string(u.QoS))
		f.contents = append(f.contents, string(u.Content))
	}
	return f
}

// try makes a call and returns its answer, which may be a failure.
func (p *peer) try(method, payload string) frame {
	p.Helper()
	p.send(method, payload)
	f := p.read()
	for f.kind == sockwire.Request {
		p.calls = append(p.calls, f)
		f = p.read()
	}
	if f.id != "id:"+method {
		p.Fatalf("%s got the answer %+v", method, f)
	}
	return f
}

func (p *peer) call(method, payload string) frame {
	p.Helper()
	f := p.try(method, payload)
	if f.err != nil {
		p.Fatal(f.err)
	}
	return f
}

func (p *peer) refused(code qos.Code, method, payload string) {
	p.Helper()
	if !errors.Is(p.try(method, payload).err, code) {
		p.Errorf("%s %q is not refused with %s", method, payload, code)
	}
}

// next returns the broker's next request.
func (p *peer) next() frame {
	p.Helper()
	if len(p.calls) == 0 {
		return p.read()
	}
	f := p.calls[0]
	p.calls = p.calls[1:]
	return f
}

func (p *peer) expectClose() {
	p.Helper()
	var err error
	for err == nil {
		_, err = p.reader.Next()
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		p.Fatal("the connection stays open")
	}
}

func (s server) login(user, more string) *peer {
	p := s.dial()
	answer := p.call("connect", "<qos><securityService><user>"+user+"</user></securityService>"+more+"</qos>")
	p.secret = answer.session
	if len(p.calls) > 0 || !strings.Contains(answer.qos[0], "sessionId='"+p.secret+"'") {
		s.Fatalf("got %+v after %+v", answer, p.calls)
	}
	return p
}

func query(oid string) string { return "*<key oid='" + oid + "'/>*" }

func unit(oid, content string, options ...string) string {
	return fmt.Sprintf("<qos>%s</qos>%s%d*%s", strings.Join(options, ""), query(oid), len(content), content)
}

func (s server) watchLogouts() func() string {
	p := s.login("root", "<callback oneway='true'/>")
	p.call("subscribe", query(qos.LogoutOID))
	return func() string {
		update, _ := qos.NewReader().Publish(p.next().qos[0])
		return update.Properties.Value("_subjectId")
	}
}
