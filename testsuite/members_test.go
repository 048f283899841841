package testsuite

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/qos"
)

// newPlainCluster runs nodes that are built without the race detector, for tests with many starts or much data.
func newPlainCluster(t *testing.T, flags ...string) *cluster {
	c := newLoadSite(t).planCluster(flags...)
	c.run(c.nodes...)
	return c
}

// stock is persistent topics with random content, by their names.
type stock map[string][]byte

// addStock publishes some more of them.
func (c *cluster) addStock(to stock, count, size int) {
	c.Helper()
	writer := c.dialAt(c.nodes[0], "stocker")
	for range count {
		oid := fmt.Sprint("stock", len(to))
		content := make([]byte, size)
		must(rand.Read(content))
		_, err := writer.Publish(c.ctx, oid, content, client.Persistent())
		c.check(err)
		to[oid] = content
	}
	c.check(writer.Close(c.ctx))
}

func (c *cluster) expectStock(want stock) {
	c.Helper()
	reader := c.dialAt(c.nodes[0], "auditor")
	got, err := reader.Get(c.ctx, client.XPath("//key[starts-with(@oid,'stock')]"))
	c.check(err)
	c.equal(len(got), len(want))
	for _, m := range got {
		c.equal(bytes.Equal(m.Content, want[m.Key.OID]), true)
	}
	c.check(reader.Close(c.ctx))
}

// listing returns what xbctl says of the members, or nothing if it fails.
func (c *cluster) listing() map[string]client.Node {
	output, _ := c.shell("xbctl nodes --json")
	members := make(map[string]client.Node)
	for line := range strings.Lines(output) {
		var n client.Node
		if json.Unmarshal([]byte(line), &n) == nil {
			members[n.Name] = n
		}
	}
	return members
}

// awaitSpare waits until the cluster lists the test's nodes and no other, and can lose so many.
func (c *cluster) awaitSpare(losses int64) {
	c.Helper()
	c.eventually(fmt.Sprintf("the cluster can lose %d of its %d nodes", losses, len(c.nodes)), func() bool {
		members := c.listing()
		for _, n := range c.nodes {
			if m, isListed := members[n.name]; !isListed || m.SpareLosses != losses {
				return false
			}
		}
		return len(members) == len(c.nodes)
	})
}

func (s *site) awaitLog(n *node, text string) {
	s.Helper()
	s.eventually(n.name+" logs "+text, func() bool { return strings.Contains(n.Log(), text) })
}

func folderBytes(dir string) (total int64) {
	// A file that has gone meanwhile counts nothing.
	_ = filepath.Walk(dir, func(_ string, info os.FileInfo, err error) error {
		if err == nil && info.Mode().IsRegular() {
			total += info.Size()
		}
		return nil
	})
	return total
}

func TestEachNodeIsWipedAndThenReplacedOnceTheLastIsReady(t *testing.T) {
	const count, size = 40, 256 << 10
	c := newPlainCluster(t, "-cluster.logBytes", "1MiB")
	kept := stock{}
	c.addStock(kept, count, size)
	for _, n := range c.nodes {
		c.awaitReady(c.nodes...)
		n.Stop(syscall.SIGTERM)
		c.wipe(n)
		c.run(n)
		if held := folderBytes(filepath.Join(n.dir, "xbroker.cluster", "jetstream")); held < count*size {
			t.Errorf("%s is ready with %d bytes of the streams", n.name, held)
		}
		c.addStock(kept, 1, size)
	}
	for _, old := range c.nodes {
		c.awaitReady(c.nodes...)
		old.Stop(syscall.SIGTERM)
		fresh := c.replace(old)
		members := c.listing()
		c.equal(len(members), 3)
		c.equal(members[fresh.name].Name, fresh.name)
		c.addStock(kept, 1, size)
	}
	c.expectStock(kept)
	c.awaitSpare(1)
}

func TestAClusterGrowsToFiveOutlastsTwoLossesAndShrinks(t *testing.T) {
	c := newPlainCluster(t)
	kept := stock{}
	c.addStock(kept, 3, 100)
	c.awaitSpare(1)
	for range 2 {
		n := c.add()
		c.equal(folderBytes(filepath.Join(n.dir, "xbroker.cluster/jetstream/$G/streams/xbroker-xbroker/msgs")) > 0, true)
	}
	c.awaitSpare(2)
	c.equal(strings.HasSuffix(c.succeeds("xbctl nodes"), "The cluster can lose 2 more nodes.\n"), true)

	// The founders' majority goes, so only the new copies can carry the cluster.
	leader := c.leader()
	victims := c.others(leader)[:2]
	for name, cause := range map[string]string{leader.name: "stop it first", "yew": "no such member"} {
		if output, code := c.shell("xbctl nodes remove " + name); code != 1 || !strings.Contains(output, cause) {
			t.Errorf("removing %s gives %d, %s", name, code, output)
		}
	}
	for _, n := range victims {
		n.Stop(os.Kill)
	}
	c.broker = leader.Broker
	must(c.dialAt(leader, "writer").Publish(c.ctx, "price", nil, client.Persistent()))
	c.eventually("the dead are listed", func() bool {
		first := c.listing()[victims[0].name]
		second := c.listing()[victims[1].name]
		return !first.Up && first.Lag > 0 && !second.Up && second.Keeper
	})
	c.awaitSpare(0)
	metrics := leader.Page("/metrics")
	c.equal(strings.Contains(metrics, "xbroker_cluster_spare_losses 0\n"), true)
	c.equal(strings.Contains(metrics, `xbroker_node_up{node="`+victims[0].name+`"} 0`), true)

	c.drop(victims[0])
	c.remove(victims[1])
	c.remove(victims[0])
	c.awaitSpare(1)

	// A removed node has its disk still, but no copy that counts.
	c.begin(victims[0])
	c.eventually("it says so", func() bool { return strings.Contains(victims[0].Refusal("/readyz"), "it is no member") })
	c.equal(strings.Contains(victims[0].Log(), "xbroker is ready"), false)
	victims[0].Stop(syscall.SIGTERM)

	// The next leader knows of a member that it has never seen under its own lead.
	leader.Stop(syscall.SIGTERM)
	c.broker = c.leaderOf(c.others(leader)...).Broker
	c.awaitSpare(0)
	c.run(leader)
	c.expectStock(kept)
}

func TestAClusterThatMayHaveLostEntriesWaitsAndCanBeRestored(t *testing.T) {
	c := newPlainCluster(t, "-cluster.lease", "2s")
	kept := stock{}
	c.addStock(kept, 3, 100)
	c.succeeds("xbctl backup monday.db")
	monday := maps.Clone(kept)
	c.addStock(kept, 1, 100)
	survivor := c.leader()
	survivor.Stop(os.Kill)
	for _, n := range c.others(survivor) {
		c.wipe(n)
	}
	c.begin(c.nodes...)
	c.awaitLog(survivor, "these nodes have begun without the log")
	c.eventually("/readyz says why", func() bool {
		return strings.Contains(survivor.Refusal("/readyz"), "begun without the log")
	})
	// JetStream has a leader again, and could be served from.
	c.eventually("the survivor could claim", func() bool {
		cause := survivor.Refusal("/readyz")
		return strings.Contains(cause, "too few are up") || strings.Contains(cause, "has lost entries")
	})
	for _, n := range c.nodes {
		c.equal(strings.Contains(n.Log(), "the node leads"), false)
	}

	survivor.Stop(os.Kill)
	saved := filepath.Join(c.dir, "saved")
	c.check(os.Rename(filepath.Dir(replicaOf(survivor)), saved))
	c.restoreFrom(filepath.Join(saved, "replica.db"))
	c.expectStock(kept)
	c.restoreFrom(filepath.Join(c.dir, "monday.db"))
	c.expectStock(monday)
	c.awaitSpare(1)
}

// restoreFrom begins the cluster anew from a store, and checks that nothing beside that has changed.
func (c *cluster) restoreFrom(store string) {
	c.Helper()
	describe := func() string { return c.succeeds("cksum " + store + "*") }
	before := describe()
	for _, n := range c.nodes {
		c.wipe(n)
	}
	importer := c.nodes[len(c.nodes)-1]
	importer.flags = append(importer.flags, "-cluster.import", store)
	c.run(c.nodes...)
	c.equal(describe(), before)
}

func TestAReturningNodeCausesNoFailOver(t *testing.T) {
	c := newPlainCluster(t)
	leader := c.leader()
	absent := c.others(leader)[0]
	writer := c.dialAt(leader, "writer")
	c.isolate(absent)
	c.awaitLog(absent, "the node finds no leader") // by then its server has called an election
	c.heal(absent)
	c.eventually("it is back", func() bool {
		_, err := writer.Publish(c.ctx, "price", nil, client.Persistent())
		c.check(err)
		return absent.Page("/readyz") != ""
	})
	c.awaitSpare(1)
	c.equal(c.leader(), leader)
	c.equal(strings.Contains(leader.Log(), "has lost the lead"), false)
}

func TestASnapshotDoesNotSilenceAFollowerOnASlowLink(t *testing.T) {
	const count, size = 58, 512 << 10
	c := newPlainCluster(t, "-cluster.logBytes", "30MiB")
	c.addStock(stock{}, count, size)
	leader := c.leader()
	slow := c.others(leader)[0]
	c.eventually("it has caught up", func() bool { return c.listing()[slow.name].Lag == 0 })

	// Small entries take the log over its limit. The connection then needs more than two leases for the snapshot.
	c.slow(slow, 4<<20, time.Millisecond)
	writer := c.dialAt(slow, "writer")
	uploadedTo := func(n *node) int64 {
		return folderBytes(filepath.Join(n.dir, "xbroker.cluster/jetstream/$G/streams/OBJ_xbroker-xbroker"))
	}
	var furthestAhead int64
	c.eventually("the slow node has the snapshot", func() bool {
		_, err := writer.Publish(c.ctx, "price", nil, client.Persistent())
		c.check(err)
		furthestAhead = max(furthestAhead, uploadedTo(leader)-uploadedTo(slow))
		return uploadedTo(slow) > count*size
	})
	t.Logf("the upload was at most %d bytes ahead of the slow node", furthestAhead)
	c.equal(furthestAhead < count*size/3, true)
	c.equal(strings.Contains(leader.Log(), "a node is lost"), false)
}

func TestDifferingSettingsAreReportedAndSIGHUPReloadsEachNode(t *testing.T) {
	c := newSite(t).planCluster("-Security.Server.Plugin.htpasswd.secretfile", "users")
	write := func(n *node, name, content string) {
		c.check(os.WriteFile(filepath.Join(n.dir, name), []byte(content), 0o600))
	}
	for _, n := range c.nodes {
		write(n, "users", "# of "+n.name+"\n*:\n")
		write(n, "xmlBlaster.properties", "auth.roles.root = admin")
	}
	c.run(c.nodes...)
	leader := c.leader()
	odd := c.others(leader)[0]
	plain := c.others(leader)[1]
	root := c.dialAt(leader, "root")
	awaitDifferences := func(want string) {
		c.Helper()
		c.eventually("the differences are "+want, func() bool {
			got := make(map[string]string)
			for _, n := range must(root.Nodes(c.ctx)) {
				got[n.Name] = n.Differs
			}
			return got[odd.name] == want && got[plain.name] == ""
		})
	}

	odd.Stop(syscall.SIGTERM)
	odd.flags = append(odd.flags, "-limits.topics", "77")
	write(odd, "xmlBlaster.properties", "auth.roles.root = admin\nauth.roles.ida = admin")
	c.run(odd)
	write(odd, "users", "*:\nida:\n")
	awaitDifferences("limits,passwords,roles")
	c.awaitLog(leader, "limits, passwords, roles")

	ida := c.dialAt(plain, "ida")
	c.equal(errors.Is(ida.RemoveNode(c.ctx, "yew"), qos.ErrNotAuthorized), true)
	for _, n := range c.others(odd) {
		write(n, "users", "*:\nida:\n")
		write(n, "xmlBlaster.properties", "auth.roles.root = admin\nauth.roles.ida = admin")
	}
	c.check(odd.Process.Signal(syscall.SIGHUP))
	awaitDifferences("limits")
	c.equal(errors.Is(ida.RemoveNode(c.ctx, "yew"), qos.ErrIllegalArgument), true)
}
