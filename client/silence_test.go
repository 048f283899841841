package client_test

import (
	"bytes"
	"errors"
	"io"
	"net"
	"testing"
	"time"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/qos"
	"github.com/xbroker/xbroker/testsuite/proxy"
)

// usualLease is a cluster's default.
const usualLease = 3 * time.Second

// lead makes the scene's broker the leader of a cluster.
func (s *scene) lead() {
	_, start := s.clusterWith(usualLease)
	start()
}

func (s *scene) urlOf(address string) string { return s.scheme + "://" + address }

// dialPlainly leaves all settings but the given ones as they are by default.
func (s *scene) dialPlainly(user, url string, options ...client.Option) *peer {
	s.Helper()
	p := &peer{scene: s, messages: make(chan client.Message, 100), changes: make(chan client.Change, 100)}
	options = append(options, client.User(user, "secret"), client.OnChange(func(c client.Change) { p.changes <- c }))
	var err error
	p.Session, err = client.Dial(s.ctx, url, options...)
	s.check(err)
	s.Cleanup(p.Leave)
	return p
}

// mute accepts connections and never answers, like a suspended node. It reports what each has brought when it closes.
func (s *scene) mute() (url string, requests <-chan []byte) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	s.Cleanup(func() { _ = listener.Close() })
	closed := make(chan []byte, 100)
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() {
				request, _ := io.ReadAll(conn)
				_ = conn.Close()
				closed <- request
			}()
		}
	}()
	return s.urlOf(listener.Addr().String()), closed
}

func TestASilentURLGetsNoLoginAndIsNotWaitedFor(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		s.lead()
		silent, requests := s.mute()
		other := proxy.New(s, s.server.addresses[s.scheme])
		expectOnlyAPing := func() {
			request := receive(s, requests)
			if !bytes.Contains(request, []byte("ping")) || bytes.Contains(request, []byte(qos.ClientRunProperty)) {
				s.Errorf("the silent node has got %q", request)
			}
		}
		ida := s.dialPlainly("ida", silent, client.Fallback(s.urlOf(s.proxy.Address()), s.urlOf(other.Address())))
		expectOnlyAPing()
		ida.subscribe("t")

		s.proxy.Freeze(true)
		ida.publish("t", "a")
		ida.expect("a")
		_ = ida.reaches(client.Reconnected)
	})
}

// fadingURL leads to the broker on its first connection, and is silent on all later ones.
func (s *scene) fadingURL() string {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	s.Cleanup(func() { _ = listener.Close() }) // until then the system accepts connections, and nobody reads them
	go func() {
		first := must(listener.Accept())
		broker := must(net.Dial("tcp", s.server.addresses[s.scheme]))
		go func() { _, _ = io.Copy(first, broker) }()
		_, _ = io.Copy(broker, first)
		_, _ = first.Close(), broker.Close()
	}()
	return s.urlOf(listener.Addr().String())
}

func TestAFirstLoginLeavesANodeThatFallsSilentAfterItsPing(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		s.lead()
		patient := client.Heartbeat(time.Hour) // so that the login's own timeout cannot end the wait
		ida := s.dialPlainly("ida", s.fadingURL(), client.Fallback(s.urlOf(s.proxy.Address())), patient)
		ida.subscribe("t")
		ida.publish("t", "a")
		ida.expect("a")
	})
}

func TestAStrategyThatGivesUpEndsAFailOver(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		s.lead()
		twice := func(attempt int) (time.Duration, bool) { return 0, attempt < 2 }
		ida := s.dialPlainly("ida", s.urlOf(s.proxy.Address()), client.Reconnect(twice))
		s.proxy.Route("")
		receive(s, ida.Done())
		if !errors.Is(ida.Err(), qos.ErrSessionLost) {
			s.Error(ida.Err())
		}
	})
}

// block has a handler of the session run until the test ends, so that no notice of the broker gets through.
func (p *peer) block() {
	entered := make(chan struct{})
	must(p.Subscribe(p.scene.ctx, client.Topic("block"), func(client.Message) {
		select {
		case entered <- struct{}{}:
		case <-p.Done():
		}
		<-p.Done()
	}))
	p.publish("block", "")
	receive(p.scene, entered)
}

func TestAHolderThatHearsNothingGivesUpItsLock(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		s.lead()
		ida := s.dialPlainly("ida", s.urlOf(s.proxy.Address()), client.Heartbeat(time.Hour))
		lock := must(ida.Lock(s.ctx, "l", qos.SessionScope))
		ida.block()
		s.proxy.Freeze(true)
		receive(s, lock.Done())
		if ida.State() != client.Connected {
			s.Error("the program's own heartbeat has not been kept")
		}
		if err := lock.Unlock(s.ctx); !errors.Is(err, client.ErrLockLost) {
			s.Error(err)
		}
	})
}

func TestALockOutlastsABreakAndASlowHeartbeat(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		s.lead()
		ida := s.dialPlainly("ida", s.urlOf(s.proxy.Address()), client.Heartbeat(time.Hour))
		kept := must(ida.Lock(s.ctx, "kept", qos.SessionScope))
		s.proxy.Route(s.server.addresses[s.scheme])
		_ = ida.reaches(client.Reconnected)

		// A lock that is taken later and then falls silent shows that the first would have run out by now.
		other := proxy.New(s, s.server.addresses[s.scheme])
		lost := must(s.dialPlainly("bob", s.urlOf(other.Address())).Lock(s.ctx, "lost", qos.SessionScope))
		other.Freeze(true)
		receive(s, lost.Done())
		s.check(kept.Unlock(s.ctx))
	})
}

func TestALostLockIsGivenUpThoughItsNoticeWaitsBehindAHandler(t *testing.T) {
	bothProtocols(t, func(s *scene) {
		s.lead()
		ida := s.dialPlainly("ida", s.urlOf(s.proxy.Address()))
		lock := must(ida.Lock(s.ctx, "l", qos.SessionScope))
		ida.block()
		s.server.broker.NodeLost(s.server.broker.Node())
		if s.scheme == "socket" { // as the node's connections do; the calls of XML-RPC may go on through a balancer
			s.proxy.Route(s.server.addresses[s.scheme])
		}
		receive(s, lock.Done())
		s.check(ida.Err())
	})
}
