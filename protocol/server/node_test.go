package server_test

import (
	"strings"
	"testing"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"

	"github.com/xbroker/xbroker/protocol/server"
)

func startNATS(t *testing.T) (url string) {
	options := &natsserver.Options{Host: "127.0.0.1", Port: -1, NoSigs: true, JetStream: true, StoreDir: t.TempDir()}
	nats := must(natsserver.NewServer(options))
	nats.Start()
	t.Cleanup(func() {
		nats.Shutdown()
		nats.WaitForShutdown()
	})
	if !nats.ReadyForConnections(patience) {
		t.Fatal("NATS does not start")
	}
	return nats.ClientURL()
}

// startNode returns once the node is ready. So the first one leads.
func startNode(t *testing.T, name, url string) *server.Server {
	t.Helper()
	config := newConfig(t)
	config.Broker.Node = name
	config.Cluster.URL = url
	config.Cluster.Dir = t.TempDir()
	config.Cluster.Replicas = 1
	s := start(t, config)
	select {
	case <-s.Ready():
	case <-s.Done():
		t.Fatal(s.Close())
	case <-time.After(patience):
		t.Fatalf("%s does not get ready", name)
	}
	return s
}

func TestARegisteredProtocolIsRelayedToTheLeaderAndOutlastsIt(t *testing.T) {
	url := startNATS(t)
	alder := startNode(t, "alder", url)
	birch := startNode(t, "birch", url)

	ida := dial(t, birch)
	ida.hears("hello " + ida.conn.LocalAddr().String() + " via birch")
	ida.asks("login ida", "welcome at birch")
	ida.asks("put tide high", "ok")

	joe := dial(t, alder)
	if greeting := joe.hears("hello"); strings.Contains(greeting, " via ") {
		t.Errorf("the leader's own client gets %q", greeting)
	}
	joe.asks("login joe", "welcome at alder")
	joe.asks("get tide", "high")

	kim := dialWebSocket(t, birch)
	kim.hears("hello 127.0.0.1:")
	kim.asks("login kim", "welcome at birch")
	check(kim.conn.Close())

	check(alder.Close())
	joe.isClosed()
	ida.isClosed()
	back := dial(t, birch) // which waits for the next leader
	back.hears("hello")
	back.asks("login ida", "welcome at birch")
	back.asks("get tide", "high")
}

func TestANodeAsksTheOthersToReload(t *testing.T) {
	url := startNATS(t)
	alder := startNode(t, "alder", url)
	birch := startNode(t, "birch", url)
	birch.AskOthersToReload()
	select {
	case <-alder.ReloadRequests():
	case <-time.After(patience):
		t.Fatal("the leader is not asked")
	}
}
