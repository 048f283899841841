package testsuite

import (
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/testsuite/internal/process"
	"github.com/xbroker/xbroker/testsuite/proxy"
)

// cluster is three nodes that reach each other through proxies, one for each direction of each pair.
type cluster struct {
	*site
	nodes [3]*node
}

type node struct {
	*process.Broker
	name, dir, listen string
	flags             []string
	// to has the ways to the other nodes.
	to map[*node]*proxy.Proxy
}

var nextPort atomic.Int32

// fixedAddress is for a process that restarts. It lies below the ports that the system hands out, so no connection takes it meanwhile.
func fixedAddress() string {
	for {
		address := fmt.Sprint("127.0.0.1:", 10_000+(os.Getpid()*200+int(nextPort.Add(1)))%20_000)
		if listener, err := net.Listen("tcp", address); err == nil && listener.Close() == nil {
			return address
		}
	}
}

func fixedPorts() []string {
	return []string{"-plugin/xmlrpc/port", strings.Split(fixedAddress(), ":")[1], "-plugin/socket/port", strings.Split(fixedAddress(), ":")[1]}
}

// planCluster starts no process yet.
func (s *site) planCluster(flags ...string) *cluster {
	c := &cluster{site: s}
	for i, name := range []string{"ash", "birch", "cedar"} {
		c.nodes[i] = &node{name: name, dir: s.TempDir(), listen: fixedAddress(), to: make(map[*node]*proxy.Proxy)}
	}
	nowhere := proxy.New(s, "") // or the nodes would find each other past the proxies
	for _, n := range c.nodes {
		peers := []string{n.listen}
		for _, other := range c.others(n) {
			n.to[other] = proxy.New(s, other.listen)
			peers = append(peers, n.to[other].Address())
		}
		n.flags = slices.Concat(fixedPorts(), []string{
			"-cluster.node.id", n.name, "-cluster.listen", n.listen, "-cluster.peers", strings.Join(peers, ","), "-cluster.advertise", nowhere.Address(),
		}, flags)
	}
	return c
}

func newCluster(t *testing.T, flags ...string) *cluster {
	c := newSite(t).planCluster(flags...)
	c.run(c.nodes[:]...)
	return c
}

// run starts nodes, and waits until they serve.
func (c *cluster) run(nodes ...*node) {
	c.Helper()
	for _, n := range nodes {
		n.Broker = c.launch(n.dir, n.flags...)
	}
	for _, n := range nodes {
		c.check(n.Ready(c.ctx))
	}
	c.broker = nodes[0].Broker
}

func (c *cluster) others(n *node) []*node {
	return slices.DeleteFunc(slices.Clone(c.nodes[:]), func(other *node) bool { return other == n })
}

// leaderOf waits until some nodes agree on one of them.
func (c *cluster) leaderOf(nodes ...*node) (leader *node) {
	c.Helper()
	c.eventually("the nodes have a leader", func() bool {
		var pages []string
		for _, n := range nodes {
			pages = append(pages, n.Page("/metrics"))
		}
		for _, leader = range nodes {
			if !slices.ContainsFunc(pages, func(page string) bool { return !strings.Contains(page, `node_leader{node="`+leader.name+`"} 1`) }) {
				return true
			}
		}
		return false
	})
	return leader
}

func (c *cluster) leader() *node { return c.leaderOf(c.nodes[:]...) }

// eachWay visits the proxies to and from a node.
func (c *cluster) eachWay(n *node, visit func(way *proxy.Proxy, target string)) {
	for _, other := range c.others(n) {
		visit(n.to[other], other.listen)
		visit(other.to[n], n.listen)
	}
}

// isolate drops a node's traffic without closing anything.
func (c *cluster) isolate(n *node) {
	c.eachWay(n, func(way *proxy.Proxy, _ string) { way.Freeze(true) })
}

func (c *cluster) heal(n *node) { c.eachWay(n, (*proxy.Proxy).Route) }

func overSocket(n *node) string { return n.Socket.String() }

// dialOnly logs in at a node, once that has a leader.
func (c *cluster) dialOnly(n *node, user string, options ...client.Option) *client.Session {
	c.Helper()
	return c.dialURL(overSocket, n, user, options...)
}

// dialAt has the other nodes to fall back on.
func (c *cluster) dialAt(n *node, user string, options ...client.Option) *client.Session {
	c.Helper()
	return c.dialOver(overSocket, n, user, options...)
}

func (c *cluster) dialOver(urlOf func(*node) string, n *node, user string, options ...client.Option) *client.Session {
	c.Helper()
	for _, other := range c.others(n) {
		options = append(options, client.Fallback(urlOf(other)))
	}
	return c.dialURL(urlOf, n, user, options...)
}

func (c *cluster) dialURL(urlOf func(*node) string, n *node, user string, options ...client.Option) (s *client.Session) {
	c.Helper()
	c.broker = n.Broker
	options = append(options, client.User(user, "secret"), client.Reconnect(client.Every(50*time.Millisecond)))
	c.eventually(user+" has logged in", func() bool {
		var err error
		s, err = client.Dial(c.ctx, urlOf(n), options...)
		return err == nil
	})
	c.Cleanup(s.Leave)
	return s
}
