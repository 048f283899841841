package client_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"path/filepath"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/persistence"
	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/qos"
)

// gate stands where a cluster has its log, and holds appends up while it is shut.
type gate struct {
	shut     sync.RWMutex
	position atomic.Int64
}

func (g *gate) Append([]byte) (int64, error) {
	g.shut.RLock()
	defer g.shut.RUnlock()
	return g.position.Add(1), nil
}

func (*gate) Abandon(error) {}

// lead replaces the scene's broker with the leader of a cluster. It returns the log, and what starts the next leader.
func (s *scene) lead(lease time.Duration) (log *gate, failOver func()) {
	log = new(gate)
	replica := must(persistence.OpenReplica(filepath.Join(s.dir, "replica.db")))
	s.Cleanup(func() {
		s.server.stop()
		s.check(replica.Close())
	})
	failOver = func() {
		s.restart(func(c *broker.Config) {
			c.Cluster = &broker.Cluster{Store: replica.Lead(log, c.Logger), Lease: lease, TakeoverTimeout: patience}
		})
	}
	failOver()
	return log, failOver
}

func TestAFailOverOutlastsBreaksAnywhereInItsLogin(t *testing.T) {
	s := newScene(t, "socket")
	_, failOver := s.lead(patience)
	back := make(chan struct{})
	ida := s.dial(s.proxied(), "ida", reconnectAfter(back))
	ida.subscribe("t")
	failOver()
	passed := 0
	for attempt := 1; attempt < 200; attempt++ { // each gets a little further
		passed += 25 * attempt
		s.proxy.CutAfter(passed)
	}
	close(back)
	_, err := ida.Publish(s.ctx, "t", []byte("a"))
	s.check(err)
	ida.expect("a")
}

// acceptAll serves each connection in a goroutine, until the listener is closed.
func acceptAll(listener net.Listener, serve func(net.Conn)) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		go serve(conn)
	}
}

// tap passes connections on, and copies the first frame of each.
func (s *scene) tap() (url string, firstFrames <-chan []byte) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	frames := make(chan []byte, 10_000)
	s.Cleanup(func() { _ = listener.Close() })
	pass := func(front net.Conn) {
		back := must(net.Dial("tcp", s.proxy.Address()))
		go func() {
			_, _ = io.Copy(front, back)
			_ = front.Close()
		}()
		reader := sockwire.Reader{MaxBytes: 1 << 20, Timeout: patience}
		reader.Init(front)
		if first, err := reader.Next(); err == nil {
			frames <- bytes.Clone(first.Raw)
			_, _ = io.Copy(back, io.MultiReader(bytes.NewReader(first.Raw), front))
		}
		_ = back.Close()
	}
	go acceptAll(listener, pass)
	return "socket://" + listener.Addr().String(), frames
}

func TestALateLoginOfItsOwnDoesNotEndTheSession(t *testing.T) {
	s := newScene(t, "socket")
	_, failOver := s.lead(patience)
	url, logins := s.tap()
	ida := s.dial(url, "ida")
	ida.subscribe("t")
	failOver()
	_ = ida.reaches(client.Reconnected)
	var login []byte
	for !bytes.Contains(login, []byte(qos.ResumeProperty)) {
		login = receive(s, logins)
	}
	late := must(net.Dial("tcp", s.proxy.Address()))
	defer func() { _ = late.Close() }()
	must(late.Write(login))
	_ = ida.reaches(client.Reconnected)
	ida.publish("t", "a")
	ida.expect("a")
}

func TestANoticeOfALossThatOvertakesTheGrantCounts(t *testing.T) {
	s := newScene(t, "socket")
	log, _ := s.lead(patience)
	ida := s.dial(s.proxied(), "ida")
	gone := make(chan error, 1)
	log.shut.Lock()
	go func() {
		lock, err := ida.TryLock(s.ctx, "l", qos.SessionScope)
		if err == nil {
			<-lock.Done()
		}
		gone <- err
	}()
	until := func(isSo func() bool) {
		for !isSo() && s.ctx.Err() == nil {
			runtime.Gosched()
		}
	}
	until(func() bool { return s.server.broker.Figures().Locks > 0 })
	before, _ := s.proxy.Progress()
	over, end := context.WithCancel(s.ctx)
	end()
	s.server.broker.WarnLockHolders(over)
	until(func() bool {
		passed, _ := s.proxy.Progress()
		return passed > before
	})
	log.shut.Unlock()
	if err := receive(s, gone); err != nil && !errors.Is(err, client.ErrLocked) {
		t.Error(err)
	}
}

func TestUnansweredCallsAreRepeatedAndTakeEffectOnce(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		_, failOver := s.lead(patience)
		back := make(chan struct{})
		ida := s.dial(s.proxied(), "ida", reconnectAfter(back))
		bob := s.dial(s.direct(), "bob")
		bob.subscribe("t")

		s.proxy.Freeze(onlyAnswers)
		published := make(chan error, 1)
		go func() {
			_, err := ida.Publish(s.ctx, "t", []byte("a"), client.Persistent())
			published <- err
		}()
		bob.expect("a")
		bob.publish("other", "", client.Persistent()) // its answer shows that the earlier one is in the log
		failOver()
		_ = ida.reaches(client.Disconnected)
		if s.scheme == "socket" { // over XML-RPC it would wait
			s.check(ida.PublishOneway(s.ctx, client.NewUnit("meanwhile", nil)))
		}
		close(back)
		s.check(receive(s, published))

		history := must(ida.Get(s.ctx, client.Topic("t"), client.History(qos.AllEntries)))
		if len(history) != 1 || history[0].QoS.Properties.IsTrue(client.ResentProperty) {
			s.Errorf("the history is %v", history)
		}
		if s.scheme == "socket" && len(must(ida.Get(s.ctx, client.Topic("meanwhile")))) != 1 {
			s.Error("a oneway publish is lost, though it had never been sent")
		}
	})
}
