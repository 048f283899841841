package testsuite

import (
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// existingNATS is a server that the nodes do not run themselves. Their user has the permissions of the manual.
type existingNATS struct {
	*site
	address string
	// admin may do anything.
	admin jetstream.JetStream
}

var manualsUser = regexp.MustCompile("(?s)```conf\n(.*?)```")

func (s *site) planNATS() *existingNATS { return &existingNATS{site: s, address: fixedAddress()} }

func (e *existingNATS) run() {
	user := manualsUser.FindStringSubmatch(string(must(os.ReadFile("../requirements/cluster.md"))))[1]
	users := user + "{user: admin, password: word}"
	e.write("nats.conf", "listen: "+e.address+"\nauthorization { timeout: 60, users: [\n"+users+"\n]}")
	options := must(server.ProcessConfigFile(e.dir + "/nats.conf"))
	options.NoSigs = true
	options.JetStream = true
	options.StoreDir = e.TempDir()
	existing := must(server.NewServer(options))
	existing.Start()
	e.Cleanup(func() {
		existing.Shutdown()
		existing.WaitForShutdown()
	})
	e.equal(existing.ReadyForConnections(patience), true)
	conn := must(nats.Connect("nats://admin:word@"+e.address, nats.Timeout(patience)))
	e.Cleanup(conn.Close)
	e.admin = must(jetstream.New(conn))
}

func (e *existingNATS) begin(name string, flags ...string) *node {
	flags = append([]string{
		"-cluster.nats.url", "nats://xbroker:secret@" + e.address, "-cluster.replicas", "1", "-cluster.lease", "2s",
		"-cluster.node.id", name, "-cluster.dir", name,
	}, flags...)
	return &node{name: name, Broker: e.launch(e.dir, flags...)}
}

func (e *existingNATS) join(name string, flags ...string) *node {
	e.Helper()
	n := e.begin(name, flags...)
	e.check(n.Ready(e.ctx))
	e.broker = n.Broker
	return n
}

func TestNodesWaitForNATSAndNeedOnlyThePermissionsOfTheManual(t *testing.T) {
	e := newSite(t).planNATS()
	first := e.begin("ash", "-cluster.logBytes", "64KiB")
	impatient := e.begin("yew")
	e.awaitLog(first, "no server of cluster.nats.url answers")
	e.awaitLog(impatient, "no server of cluster.nats.url answers")
	e.equal(strings.Contains(first.Refusal("/readyz"), "no server of cluster.nats.url answers"), true)
	e.equal(impatient.Stop(syscall.SIGTERM), 0)
	e.run()
	e.check(first.Ready(e.ctx))

	e.broker = first.Broker
	e.succeeds("xbctl pub price 42 --persistent")
	e.succeeds("for n in 1 2 3; do head -c 200000 /dev/zero | xbctl pub bulk --persistent; done")
	log := must(e.admin.Stream(e.ctx, "xbroker-xbroker"))
	e.eventually("the log is shortened", func() bool { return must(log.Info(e.ctx)).State.FirstSeq > 1 })

	// A node that finds the snapshot gone gets another.
	e.check(must(e.admin.Stream(e.ctx, "OBJ_xbroker-xbroker")).Purge(e.ctx, jetstream.WithPurgeSubject("$O.*.C.>")))
	second := e.join("birch")
	e.equal(first.Stop(syscall.SIGTERM), 0)
	e.equal(e.succeeds("xbctl get price --raw"), "42")
	e.succeeds("xbctl nodes remove ash")
	e.equal(strings.Contains(e.succeeds("xbctl nodes"), "ash"), false)
	e.equal(strings.Contains(first.Log()+second.Log(), "Violation"), false)
}

func TestNoNodeServesFromALogThatNATSHasLost(t *testing.T) {
	e := newSite(t).planNATS()
	e.run()
	survivor := e.join("ash")
	e.succeeds("xbctl pub price 42 --persistent")
	survivor.Stop(syscall.SIGTERM)
	e.check(e.admin.DeleteStream(e.ctx, "xbroker-xbroker"))

	survivor = e.begin("ash")
	e.awaitLog(survivor, "the log has lost entries")
	newcomer := e.begin("birch")
	e.awaitLog(newcomer, "the node ash has a store from an earlier one")
	survivor.Stop(syscall.SIGTERM)
	newcomer.Stop(syscall.SIGTERM)

	// Once another cluster serves from the log, the old replica is of no use there.
	e.join("birch", "-cluster.import", "ash/replica.db")
	e.equal(e.succeeds("xbctl get price --raw"), "42")
	err := e.begin("ash").Ready(e.ctx)
	e.equal(err != nil && strings.Contains(err.Error(), "another cluster"), true)
}
