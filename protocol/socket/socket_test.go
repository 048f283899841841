package socket_test

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/xbroker/xbroker/protocol/socket"
	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/protocol/stream"
	"github.com/xbroker/xbroker/qos"
)

func TestMethods(t *testing.T) {
	s := start(t)
	stranger, p := s.dial(), s.login("ida", "<callback oneway='true' sessionId='word'/>")
	stranger.write("        10")
	if f := stranger.read(); f.kind != sockwire.Answer || f.qos[0] != qos.OK {
		t.Errorf("the short ping gave %+v", f)
	}
	stranger.refused(qos.ErrAccessDenied, "get", query("t"))
	stranger.secret = p.secret
	stranger.call("publish", unit("large", strings.Repeat("x", 2*stream.MaxBytesBeforeLogin)))

	p.call("subscribe", query("t"))
	p.send("publishOneway", unit("t", "no", "<destination>nobody</destination>")+unit("t", "a"))
	if f := p.call("publishArr", unit("t", "b", "<persistent/>")+unit("t", "c")); len(f.qos) != 2 {
		t.Errorf("a batch gave %+v", f)
	}
	p.refused(qos.ErrMalformed, "publish", unit("t", "d")+"*<key*0*"+unit("t", "no"))
	for _, want := range []string{"a", "b", "c", "d"} {
		if f := p.next(); fmt.Sprint(f.method, f.session, f.contents) != "updateOnewayword["+want+"]" {
			t.Errorf("got %+v, want %s", f, want)
		}
	}
	p.refused(qos.ErrInternalArgument, "get", "")
	p.refused(qos.ErrInternalArgument, "publish", "")
	contents := p.call("get", query("t")).contents
	unsubscribed := p.call("unSubscribe", query("t")).qos
	erased := p.call("erase", query("none")).qos
	if got := fmt.Sprint(contents, len(unsubscribed), len(erased)); got != "[d] 1 0" {
		t.Errorf("got %s", got)
	}
	p.call("disconnect", "")
	if _, err := p.reader.Next(); !errors.Is(err, io.EOF) {
		t.Errorf("after the logout: %v", err)
	}
}

func TestABadFrameClosesOnlyItsConnection(t *testing.T) {
	s := start(t)
	bystander := s.login("ida", "")
	for _, data := range []string{
		"GET / HTTP/1.0\r\n\r\n",
		"        12ab",
		"   2000000",
		framed('X', "1", "ping", "", ""),
		framed('I', "1", "nosuch", "", ""),
		framed('I', "1", "publish", bystander.secret, query("t")+"99*abc"),
		framed('I', strings.Repeat("1", 2000), "ping", "", ""),
		framed('I', "1", "publish", "unknown", unit("t", strings.Repeat("x", stream.MaxBytesBeforeLogin)))[:2000],
	} {
		p := s.dial()
		p.write(data)
		if _, err := p.reader.Next(); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("%.40q gave %v", data, err)
		}
	}
	if got := bystander.call("get", query("t")).contents; got != nil {
		t.Errorf("a bad frame has published %q", got)
	}
}

func TestSilenceClosesAStrangerOrAHalfFrameButNotASession(t *testing.T) {
	s := start(t, func(c *socket.Config) { c.NetworkTimeout = time.Second })
	idle, stuck := s.login("ida", ""), s.login("joe", "")
	stuck.write("       100")
	s.dial().expectClose()
	stuck.expectClose()
	idle.call("ping", "")
}

func TestOneUpdateIsOpenAtATimeAndItsAnswerDecides(t *testing.T) {
	s := start(t)
	dead := s.login("root", "<callback oneway='true'/>")
	p := s.login("ida/1", "<callback><burstMode maxEntries='2' collectTime='1'/></callback>")
	dead.call("subscribe", query(qos.DeadMessageOID))
	p.call("subscribe", query("t"))
	p.call("publish", unit("t", "a"))
	first := p.next()
	p.call("publish", unit("t", "b")+unit("t", "c")+unit("t", "d"))
	p.write(framed(sockwire.Answer, "unknown", "update", "", ""))
	p.call("ping", "")
	if len(p.calls) > 0 {
		t.Fatalf("%+v has come before the acknowledgement", p.calls)
	}
	p.write(framed(sockwire.Exception, first.id, "update", "", "user.update.error*no*"))
	second := p.next()
	if got := fmt.Sprint(dead.next().contents, second.contents); got != "[a] [b c]" {
		t.Errorf("got %s", got)
	}
	p.write(framed(sockwire.Exception, second.id, "update", "", "user.update.holdback"))
	for dead.call("get", query("__cmd:client/ida/1/?dispatcherActive")).contents[0] != "false" {
		dead.call("ping", "")
	}
	dead.call("publish", unit("__cmd:client/ida/1/?dispatcherActive", "true"))
	if f := p.next(); fmt.Sprint(f.contents) != "[b c]" || !strings.Contains(f.qos[0], "<redeliver>1<") {
		t.Errorf("after the holdback: %+v", f)
	}
}

func TestAWaitingGetHoldsUpNoOtherRequest(t *testing.T) {
	p := start(t).login("ida", "")
	p.call("publish", unit("t", "", "<administrative/>"))
	const waiting = "<qos><querySpec type='QueueQuery'>waitingDelay=-1</querySpec></qos>"
	p.send("get", waiting+query("__cmd:topic/t/?historyQueueEntries"))
	p.call("ping", "")
	p.send("publishOneway", unit("t", "at last"))
	if f := p.read(); fmt.Sprint(f.id, f.contents) != "id:get[at last]" {
		t.Errorf("got %+v", f)
	}
}

func TestWhatADroppedSocketDoesToItsSession(t *testing.T) {
	s := start(t)
	nextLogout := s.watchLogouts()
	kept := []*peer{s.login("named/1", ""), s.login("patient", "<callback retries='-1' delay='10'/>")}
	for _, p := range kept {
		_ = p.conn.Close()
	}
	for user, more := range map[string]string{
		"mute":        "",
		"listening/1": "<callback/>",
		"hopeful/1":   "<callback retries='2' delay='10'/>",
		"abandoned":   "<callback/><recovery timeout='60000'/>",
	} {
		_ = s.login(user, more).conn.Close()
		if got := nextLogout(); got != strings.TrimSuffix(user, "/1") {
			t.Errorf("%s has ended, not %s", got, user)
		}
	}
	other := s.dial()
	for _, p := range kept {
		other.secret = p.secret
		other.call("get", query("t"))
	}
}

func TestAResumeByNameRepeatsTheOpenUpdateAndClosesTheOldSocket(t *testing.T) {
	s := start(t)
	old := s.login("ida/1", "<callback/>")
	old.call("subscribe", query("t"))
	old.call("publish", unit("t", "a"))
	old.next()
	fresh := s.login("ida/1", "<callback/>")
	old.expectClose()
	if f := fresh.next(); fresh.secret != old.secret || f.contents[0] != "a" {
		t.Errorf("got %+v", f)
	}
	fresh.call("ping", "")
}

func TestAnUnansweredPingEndsTheSessionAndThenTheSocket(t *testing.T) {
	s := start(t)
	nextLogout := s.watchLogouts()
	p := s.login("ida", "<callback pingInterval='10'><attribute name='pingResponseTimeout'>10</attribute></callback>")
	if f := p.next(); f.method != "ping" || len(f.qos) != 1 || nextLogout() != "ida" {
		t.Errorf("got %+v", f)
	}
	p.send("ping", "")
	if f, err := p.reader.Next(); err == nil && !errors.Is(f.Err(), qos.ErrCallbackUnavailable) {
		t.Errorf("a ping after the end gave %+v", f)
	}
	p.expectClose()
}

func TestAPeerThatStopsReadingHoldsUpNobody(t *testing.T) {
	s := start(t)
	stalled, healthy := s.login("stalled", "<callback oneway='true'/>"), s.login("healthy", "<callback oneway='true'/>")
	stalled.call("subscribe", query("t"))
	healthy.call("subscribe", query("t"))
	for range 200 {
		healthy.call("publish", unit("t", strings.Repeat("x", 256<<10)))
		healthy.next()
	}
}
