package testsuite

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/qos"
)

// trace records the syncs of a process, until what it returns is called.
func (s *site) trace(pid int) func() []string {
	file := filepath.Join(s.TempDir(), "trace")
	cmd := s.command(need(s, "strace"), "-f", "-ttt", "-T", "-y",
		"-e", "trace=fsync,fdatasync", "-o", file, "-p", strconv.Itoa(pid))
	said := s.background(cmd)
	if first := receive(s, said); !strings.Contains(first, "attached") {
		s.Skip("skipped, since this system does not let strace attach: ", first)
	}
	return func() []string {
		s.check(cmd.Process.Signal(os.Interrupt))
		for open := true; open; { // until it has ended
			_, open = <-said
		}
		return strings.Split(string(must(os.ReadFile(file))), "\n")
	}
}

// syncsIn returns when each sync of a matching file has begun and ended, in seconds.
func syncsIn(trace []string, file string) (syncs [][2]float64) {
	began := make(map[string]float64)
	for _, line := range trace {
		fields := strings.Fields(line)
		if !strings.Contains(line, "sync") {
			continue
		}
		if strings.Contains(line, file) {
			began[fields[0]] = must(strconv.ParseFloat(fields[1], 64))
		}
		// A call that another thread interrupts has a second line, with its duration.
		took, err := strconv.ParseFloat(strings.Trim(fields[len(fields)-1], "<>"), 64)
		if err == nil && began[fields[0]] != 0 {
			syncs = append(syncs, [2]float64{began[fields[0]], began[fields[0]] + took})
			delete(began, fields[0])
		}
	}
	return syncs
}

// checkSyncs checks that a quorum of the processes sync a file between each persistent publish and its answer.
func (s *site) checkSyncs(file string, quorum int, pids ...int) {
	writers := []*client.Session{s.dial("writer"), s.dialURL(s.broker.HTTP.String(), "writer")}
	var traces []func() []string
	for _, pid := range pids {
		traces = append(traces, s.trace(pid))
	}
	now := func() float64 { return float64(time.Now().UnixMicro()) / 1e6 }
	var calls [][2]float64
	for n := range 20 {
		// A refusal says that the messages before it are published, so it needs their sync too.
		batch := []qos.Unit{client.NewUnit("t", nil, client.Persistent())}
		if n%2 == 1 {
			batch = append(batch, client.NewUnit(qos.RefreshOID, nil))
		}
		called := now()
		_, err := writers[n/10].PublishAll(s.ctx, batch...)
		s.equal(err != nil, len(batch) == 2)
		calls = append(calls, [2]float64{called, now()})
	}
	synced := make([]int, len(calls))
	for _, trace := range traces {
		syncs := syncsIn(trace(), file)
		for i, call := range calls {
			isDuringCall := func(sync [2]float64) bool { return call[0] <= sync[0] && sync[1] <= call[1] }
			if slices.ContainsFunc(syncs, isDuringCall) {
				synced[i]++
			}
		}
	}
	if slices.Min(synced) < quorum {
		s.Errorf("the publishes were synced by %v processes", synced)
	}
}

func TestASyncPrecedesEachPersistentAcknowledgement(t *testing.T) {
	t.Run("alone", func(t *testing.T) {
		s := newLoadSite(t).start()
		s.checkSyncs("xbroker.db-wal", 1, s.broker.Process.Pid)
	})
	t.Run("clustered", func(t *testing.T) {
		c := newLoadSite(t).planCluster("-cluster.lease", "20s")
		c.run(c.nodes...)
		c.checkSyncs("/jetstream/", 2, c.nodes[0].Process.Pid, c.nodes[1].Process.Pid, c.nodes[2].Process.Pid)
	})
}
