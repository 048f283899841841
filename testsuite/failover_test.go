package testsuite

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
	"testing"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/qos"
)

func TestEachNodeIsKilledUnderLoad(t *testing.T) {
	c := newPlainCluster(t, acceptDesk...)
	w := c.startWorkload()
	leader := c.leader()
	for _, victim := range append([]*node{leader}, c.others(leader)...) {
		w.goesOn()
		victim.Stop(os.Kill)
		w.goesOn()
		c.run(victim)
	}
	w.verify()
}

func TestARollingRestartAndTheLossOfAllNodes(t *testing.T) {
	c := newPlainCluster(t, acceptDesk...)
	w := c.startWorkload()
	for _, n := range c.nodes {
		w.goesOn()
		c.equal(n.Stop(syscall.SIGTERM), 0)
		c.run(n)
	}
	w.goesOn()
	for _, n := range c.nodes {
		c.check(n.Process.Kill())
	}
	for _, n := range c.nodes {
		n.ExitCode()
	}
	c.run(c.nodes...)
	w.goesOn()
	w.verify()
}

func TestAnIsolatedNodeStopsAndItsLockHolderIsTold(t *testing.T) {
	c := newPlainCluster(t, acceptDesk...)
	w := c.startWorkload()
	for _, leads := range []bool{true, false} {
		victim := c.leader()
		if !leads {
			victim = c.others(victim)[0]
		}
		holder := c.only(victim).dialAt(victim, "holder")
		gate := "gate of " + strconv.FormatBool(leads)
		old := must(holder.Lock(c.ctx, gate, qos.SessionScope))
		c.isolate(victim)
		receive(c.site, old.Done())
		c.eventually("it is not ready", func() bool { return victim.Page("/readyz") == "" })
		c.equal(victim.Page("/healthz"), "ok\n")
		if _, code := c.shell("xbctl pub price 1 --persistent"); code != 3 {
			t.Errorf("the isolated node gives the exit code %d", code)
		}

		rival := c.dialAt(c.leaderOf(c.others(victim)...), "rival")
		fresh := must(rival.Lock(c.ctx, gate, qos.SessionScope))
		w.goesOn()
		c.heal(victim)
		c.equal(fresh.Sequence > old.Sequence, true)
		c.equal(errors.Is(old.Unlock(c.ctx), client.ErrLockLost), true)
		// A node that returns may cause an election, which takes the rival's lock too.
		if again, err := holder.TryLock(c.ctx, gate, qos.SessionScope); err == nil {
			c.equal(again.Sequence > fresh.Sequence, true)
			c.equal(errors.Is(fresh.Unlock(c.ctx), client.ErrLockLost), true)
		} else {
			c.equal(err, client.ErrLocked)
		}
		w.goesOn()
	}
	w.verify()
}

// Neither xmlBlaster's clients at another node, nor callback servers, have to do anything.
func TestClientsOfEachKindOutlastTheLeader(t *testing.T) {
	s := newLoadSite(t)
	s.installJavaScriptClient()
	s.writeIdentity("node")
	identity := filepath.Join(s.dir, "node.pem")
	c := s.planCluster("-cluster.keyStore", identity, "-cluster.trustStore", identity, "-cluster.takeoverTimeout", "20s")
	c.run(c.nodes...)
	leader := c.leader()
	survivor := c.others(leader)[0]

	c.write("callback.py", `import sys, xmlrpc.client, xmlrpc.server
server = xmlrpc.server.SimpleXMLRPCServer(("127.0.0.1", 0), logRequests=False)
def update(_, key, content, qos):
    print(content.data.decode() or key.split("'")[1], flush=True)
    return "<qos/>"
server.register_function(update, "$default.update")
server.register_function(lambda qos: "<qos/>", "$default.ping")
broker = xmlrpc.client.ServerProxy(sys.argv[1])
callback = "<callback type='XMLRPC'>http://127.0.0.1:%d/</callback>" % server.server_address[1]
secret = broker.authenticate.login("ida", "", "<qos>" + callback + "</qos>", "")
broker.xmlBlaster.subscribe(secret, "<key oid='news'/>", "")
broker.lock.acquire(secret, "door", "connection", 0)
print("listening", flush=True)
server.serve_forever()`)
	c.write("page.mjs", `import {connect} from 'xbroker-client';
const session = await connect(process.argv.slice(2), {user: 'page'});
session.addEventListener('state', (event) => event.recovery && console.log(event.recovery));
await session.subscribe('news', (message) => console.log(message.text));
console.log('listening');`)
	python := c.background(c.command("python3", "callback.py", survivor.HTTP.String()))
	page := c.background(c.command("node", "page.mjs", leader.HTTP.String(), survivor.HTTP.String()))
	c.equal(receive(s, python), "listening")
	c.equal(receive(s, page), "listening")
	c.broker = survivor.Broker
	plain := c.dial("plain", noReconnect)
	news := c.subscribe(plain, client.Topic("news"))
	logouts := c.subscribe(plain, client.Topic(qos.LogoutOID))
	polling := c.dialURL(httpURL(leader), "polling", client.Fallback(httpURL(survivor)))
	polled := c.subscribe(polling, client.Topic("news"))
	c.broker = leader.Broker
	c.dial("deserter", noReconnect)

	leader.Stop(os.Kill)
	c.leaderOf(c.others(leader)...)
	c.equal(receive(s, python), qos.LockOID)
	must(c.dialAt(survivor, "editor").Publish(c.ctx, "news", []byte("still here")))
	printed := []string{receive(s, page), receive(s, page)}
	slices.Sort(printed)
	c.equal(fmt.Sprint(printed), "[failover still here]")
	c.equal(receive(s, python), "still here")
	c.equal(string(receive(s, news).Content), "still here")
	c.equal(string(receive(s, polled).Content), "still here")
	c.equal(receive(s, logouts).QoS.Properties.Value("_subjectId"), "deserter")
	c.equal(plain.State(), client.Connected)
}
