// Package proxy stands between the parts of a test.
package proxy

import (
	"io"
	"net"
	"slices"
	"sync"
	"testing"
)

// Proxy forwards connections, and breaks them in the ways that networks do.
type Proxy struct {
	listener net.Listener
	running  sync.WaitGroup

	mu     sync.Mutex
	target string
	conns  []net.Conn
	// frozen drops what passes from the client and to it, without closing anything.
	frozen [2]bool
	// cuts has the rising counts of bytes, in both directions, at which to cut.
	cuts   []int
	passed int
	pace   pace
}

// New listens on a free loopback port until the test ends.
func New(t testing.TB, target string) *Proxy {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	p := &Proxy{listener: listener, target: target}
	t.Cleanup(p.close)
	p.running.Go(func() {
		for front, err := listener.Accept(); err == nil; front, err = listener.Accept() {
			p.connect(front)
		}
	})
	return p
}

func (p *Proxy) connect(front net.Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var back net.Conn
	if p.target != "" {
		back, _ = net.Dial("tcp", p.target)
	}
	if back == nil {
		_ = front.Close()
		return
	}
	p.conns = append(p.conns, front, back)
	for direction, ends := range [][2]net.Conn{{front, back}, {back, front}} {
		p.running.Go(func() {
			p.carry(direction, valve{p, direction, ends[1]}, ends[0], func() {
				p.mu.Lock()
				defer p.mu.Unlock()
				if !p.frozen[direction] {
					_, _ = front.Close(), back.Close()
				}
			})
		})
	}
}

type valve struct {
	*Proxy
	direction int
	to        io.Writer
}

func (v valve) Write(data []byte) (int, error) {
	v.mu.Lock()
	frozen, n := v.frozen[v.direction], len(data)
	cut := len(v.cuts) > 0 && v.passed+n >= v.cuts[0]
	if cut {
		n, v.cuts = v.cuts[0]-v.passed, v.cuts[1:]
	}
	v.passed += n
	if v.mu.Unlock(); frozen {
		return n, nil
	}
	n, err := v.to.Write(data[:n])
	if cut {
		err = io.ErrClosedPipe
	}
	return n, err
}

// Freeze drops what goes to the client, and if wanted what comes from it.
func (p *Proxy) Freeze(fromClient bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.frozen = [2]bool{fromClient, true}
}

// Route cuts all connections, and sends new ones to target, or with "" nowhere.
func (p *Proxy) Route(target string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, conn := range p.conns {
		_ = conn.Close()
	}
	p.target, p.conns, p.frozen = target, nil, [2]bool{}
}

func (p *Proxy) close() {
	_ = p.listener.Close()
	p.Route("")
	p.running.Wait()
}

// Address returns its host and port.
func (p *Proxy) Address() string { return p.listener.Addr().String() }

// CutAfter breaks the connection that is in use when so many more bytes have passed.
func (p *Proxy) CutAfter(bytes int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cuts = append(p.cuts, p.passed+bytes)
	slices.Sort(p.cuts)
}

// Progress returns the bytes that have passed, and the cuts that are still to come.
func (p *Proxy) Progress() (passed, cuts int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.passed, len(p.cuts)
}
