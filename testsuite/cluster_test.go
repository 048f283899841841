package testsuite

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/qos"
	"github.com/xbroker/xbroker/testsuite/proxy"
)

func TestAClusterIsOneBrokerFromAnyNode(t *testing.T) {
	c := newCluster(t, "-cluster.secret", "word", "-cluster.lease", "10s")
	leader := c.leader()
	near := c.others(leader)[0]
	far := c.others(leader)[1]
	logins := c.subscribe(c.dialAt(leader, "watcher"), client.Topic(qos.LoginOID))
	letters := make(chan client.Message, 1)
	ida := c.dialAt(near, "ida")
	bob := c.dialAt(far, "bob", client.OnMessage(func(m client.Message) { letters <- m }))
	for _, name := range []string{near.name + "/client/ida/-2", far.name + "/client/bob/-3"} {
		c.equal(receive(c.site, logins).QoS.Properties.Value("_absoluteName"), "/node/"+name)
	}

	tides := c.subscribe(bob, client.XPath("//key[starts-with(@oid,'tide')]"))
	for n := range 1000 {
		c.check(ida.PublishOneway(c.ctx, client.NewUnit(fmt.Sprint("tide", n%3), fmt.Append(nil, n))))
	}
	for n := range 1000 {
		c.equal(string(receive(c.site, tides).Content), strconv.Itoa(n))
	}
	large := bytes.Repeat([]byte("wave"), 3<<20)
	must(ida.Publish(c.ctx, "tide0", large, client.Persistent()))
	c.equal(bytes.Equal(receive(c.site, tides).Content, large), true)
	c.equal(len(must(bob.Erase(c.ctx, client.XPath("//key[@oid='tide1' or @oid='tide2']")))), 2)
	must(ida.Publish(c.ctx, "letter", []byte("hello"), client.To(qos.Destination{Name: qos.SessionName{Login: "bob"}})))
	c.equal(string(receive(c.site, letters).Content), "hello")
	c.check(bob.Handle(c.ctx, "shout", func(_ context.Context, r client.Request) ([]byte, error) {
		return bytes.ToUpper(r.Content), nil
	}))
	c.equal(string(must(ida.Request(c.ctx, "shout", []byte("hi")))), "HI")
	c.equal(must(ida.Sessions(c.ctx, "$ServerName is "+qos.Quote(far.name)))[0][qos.Principal], "bob")

	onlyOne := client.Configure(func(q *qos.Connect) { q.MaxSessions = 1 })
	_, err := client.Dial(c.ctx, socketURL(far), client.User("ida", ""), onlyOne)
	c.equal(errors.Is(err, qos.ErrMaxSessions), true)
	c.dialAt(far, "ida", client.Configure(func(q *qos.Connect) { q.ClearSessions = true }))
	receive(c.site, ida.Done())

	c.write("balanced.py", `import sys, xmlrpc.client
a, b, c = (xmlrpc.client.ServerProxy(url) for url in sys.argv[1:])
secret = a.authenticate.login("eve", "", "", "")
b.xmlBlaster.publish(secret, "<key oid='round'/>", "robin", "")
print(c.xmlBlaster.get(secret, "<key oid='round'/>", "")[0][1])`)
	c.equal(c.succeeds(fmt.Sprint("python3 balanced.py ", near.HTTP, " ", far.HTTP, " ", leader.HTTP)), "robin\n")
	if _, code := c.shell("xbctl pub '__cmd:?exit' 0"); code != 1 {
		t.Error("a follower's client has stopped the leader")
	}
	listing := c.succeeds("xbctl nodes")
	listsLeader := regexp.MustCompile(leader.name + " +leader +1 ").MatchString(listing)
	if !listsLeader || strings.Count(listing, "follower") != 2 {
		t.Error(listing)
	}
}

func TestATransientMessageSparesANodeThatDoesNotNeedIt(t *testing.T) {
	c := newLoadSite(t).planCluster("-cluster.lease", "10s")
	c.run(c.nodes...)
	leader := c.leader()
	near := c.others(leader)[0]
	far := c.others(leader)[1]
	traffic := func(n *node) (total int) {
		c.eachProxy(n, func(p *proxy.Proxy, _ string) {
			passed, _ := p.Progress()
			total += passed
		})
		return total
	}
	noise := make([]byte, 16<<20)
	must(rand.Read(noise))
	got := c.subscribe(c.dialAt(leader, "bob"), client.Topic("noise"))
	must(c.dialAt(near, "ida").Publish(c.ctx, "noise", noise))
	receive(c.site, got)
	if traffic(near) < len(noise) || traffic(far) > len(noise)/2 {
		t.Errorf("the publisher's node has had %d bytes, and the idle one %d", traffic(near), traffic(far))
	}
}

func TestAClusterImportsAStoreAndShortensItsLog(t *testing.T) {
	s := newLoadSite(t).start()
	s.subscribe(s.dial("clerk", client.Durable(1)), client.Topic("orders"))
	s.succeeds("xbctl pub price 42 --persistent")
	s.broker.Stop(syscall.SIGTERM)

	original := string(must(os.ReadFile(s.dir + "/xbroker.db")))
	c := s.planCluster("-cluster.logBytes", "64KiB", "-cluster.lease", "20s") // its bulk can stall a shared disk
	c.nodes[1].flags = append(c.nodes[1].flags, "-cluster.import", filepath.Join(s.dir, "xbroker.db"))
	c.run(c.nodes...)
	leader := c.leader()
	c.equal(string(must(os.ReadFile(s.dir+"/xbroker.db"))) == original, true)
	absent := c.others(leader)[0]
	third := c.others(leader)[1]
	absent.Stop(syscall.SIGTERM)
	replica := absent.dir + "/xbroker.cluster/replica.db"
	outdated := must(os.ReadFile(replica))
	writer := c.dialAt(leader, "writer")
	must(writer.Publish(c.ctx, "orders", []byte("one"), client.Persistent()))
	logged := func() (size int64) {
		const blocks = "/xbroker.cluster/jetstream/*/streams/xbroker-xbroker/msgs/*.blk"
		for _, block := range must(filepath.Glob(leader.dir + blocks)) {
			if info, err := os.Stat(block); err == nil {
				size += info.Size()
			}
		}
		return size
	}
	for range 40 {
		must(writer.Publish(c.ctx, "bulk", make([]byte, 512<<10), client.Persistent()))
	}
	c.eventually("the log is shortened", func() bool { return logged() < 16<<20 })
	absent.flags = append(absent.flags, "-cluster.import", "long gone")
	for _, lose := range []func() error{
		func() error { return nil }, // its own part of the log may still have all, or not
		func() error { return os.WriteFile(replica, outdated, 0o600) },
		func() error { return os.RemoveAll(filepath.Dir(replica)) },
	} {
		c.check(lose())
		latest := rand.Text()
		must(writer.Publish(c.ctx, "latest", []byte(latest), client.Persistent()))
		c.run(absent)
		c.eventually("the node has caught up", func() bool { return filesHold(latest, replica, replica+"-wal") })
		absent.Stop(syscall.SIGTERM)

		// A copy of its replica is read as a single broker's store, which shows what it holds.
		s.write("copy.db", string(must(os.ReadFile(replica))))
		admin := s.start("-persistence.file", "copy.db").dial("admin")
		c.equal(must(admin.Command(s.ctx, "client/clerk/1/?cbQueueNumMsgs")), "1")
		c.equal(s.succeeds("xbctl get price latest --raw"), "42"+latest)
		s.broker.Stop(syscall.SIGTERM)
	}
	orders := s.subscribe(c.dialAt(third, "clerk", client.Durable(1)), client.Topic("orders"))
	c.equal(string(receive(s, orders).Content), "one")
}

func filesHold(text string, paths ...string) bool {
	return slices.ContainsFunc(paths, func(path string) bool {
		data, _ := os.ReadFile(path)
		return bytes.Contains(data, []byte(text))
	})
}

func TestNodesJoinAnExistingNATSWithCredentialsAndTLS(t *testing.T) {
	s := newSite(t)
	s.writeIdentity("nats")
	identity := filepath.Join(s.dir, "nats.pem")
	existing := must(server.NewServer(&server.Options{
		Host: "127.0.0.1", Port: -1, NoSigs: true, NoLog: true, JetStream: true, StoreDir: s.TempDir(),
		Authorization: "word", TLSTimeout: 60, AuthTimeout: 60,
		TLSConfig: &tls.Config{Certificates: []tls.Certificate{must(tls.LoadX509KeyPair(identity, identity))}},
	}))
	existing.Start()
	t.Cleanup(func() {
		existing.Shutdown()
		existing.WaitForShutdown()
	})
	s.equal(existing.ReadyForConnections(patience), true)
	flags := func(name string, more ...string) []string {
		return append([]string{
			"-cluster.nats.url", existing.ClientURL(), "-cluster.secret", "word", "-cluster.trustStore", identity,
			"-cluster.replicas", "1", "-cluster.node.id", name, "-cluster.dir", name,
		}, more...)
	}
	first := s.start(flags("ash")...).broker
	s.start(flags("birch")...).succeeds("xbctl pub price 42 --persistent")
	first.Stop(os.Kill)
	s.eventually("birch has taken over", func() bool {
		output, _ := s.shell("xbctl get price --raw")
		return output == "42"
	})
	for cause, more := range map[string][]string{
		"Authorization Violation": {"-cluster.secret", "wrong"},
		"certificate":             {"-cluster.trustStore", ""},
		"without topics and":      {"-cluster.import", "ash/replica.db"},
		"cannot change its name":  {"-cluster.dir", "ash"},
		"set cluster.secret": {
			"-cluster.nats.url", "", "-cluster.secret", "", "-cluster.trustStore", "",
			"-cluster.listen", "0.0.0.0:6222", "-cluster.peers", "127.0.0.1:6222",
		},
	} {
		if _, err := s.tryStart(flags("cedar", more...)...); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%v gives %v", more, err)
		}
	}
}
