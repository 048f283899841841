package cluster

import (
	"errors"
	"log/slog"
	"strings"
	"testing"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/persistence"
)

func TestANodeLogsThePositionOfItsReplica(t *testing.T) {
	config := DefaultConfig()
	config.Node = "a"
	config.Dir = t.TempDir()
	var output strings.Builder
	log := slog.New(slog.NewTextHandler(&output, nil))
	n := must(Open(config, broker.Config{Logger: log}))
	markErr := n.replica.Apply(nil, persistence.Mark{Cluster: 7, Position: 42})
	closeErr := n.Close()
	n = must(Open(config, broker.Config{Logger: log}))
	if err := errors.Join(markErr, closeErr, n.Close()); err != nil {
		t.Fatal(err)
	}
	if !strings.Contains(output.String(), "position=42 cluster=7") {
		t.Errorf("the log is %s", output.String())
	}
}
