// Package cluster joins brokers through NATS JetStream.
//
// One node leads: it runs the broker, and appends each transaction of its store to
// a stream. The others run the stream's records on their replicas, and relay their
// clients to the leader. Each append names the position that it expects, so a node
// leads from a claim that the stream has taken until another's claim; JetStream
// decides. A leader also steps down by itself when its lease ends, and nobody
// claims sooner than that.
//
// JetStream cannot tell a log that has lost entries from a short one. So the nodes
// also send each other reports, by which they know who has lost a disk and how far
// the log has once reached. A claim that might serve less than was acknowledged is
// not made: see [ballot].
//
// The servers that hold a copy of the log are its keepers. With embedded servers
// they are nodes, and the leader's [steward] makes them follow the members.
package cluster

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// Config holds the settings of a node. Begin with [DefaultConfig].
type Config struct {
	// Name tells clusters on one NATS apart, and Node the nodes of a cluster.
	Name, Node string
	// Dir has the node's files.
	Dir string

	// URL is a comma list of NATS servers, and CredentialsFile that of a user of theirs.
	URL, CredentialsFile string
	// Without a URL the node runs a NATS server, which listens for its peers.
	// Advertise is the address at which they reach it, if that is another.
	Listen, Advertise string
	Peers             []string
	// Secret is a token for the URL, or is shared by the peers.
	Secret string
	TLS    *tls.Config

	// Replicas is the number of NATS servers that keep the log. With 0 that is three
	// existing servers, or each embedded one up to five.
	Replicas int
	// Lease is the silence after which a node counts as lost.
	Lease time.Duration
	// LogBytes is the least that the log grows to before a snapshot replaces it.
	LogBytes int64
	// Import, if set, is a single broker's store, which an empty cluster takes over.
	Import string
}

// DefaultConfig returns the standard settings, which name no way to NATS.
func DefaultConfig() Config {
	return Config{Name: "xbroker", Dir: "xbroker.cluster", Lease: 3 * time.Second, LogBytes: 64 << 20}
}

// IsWanted reports whether the settings ask for a cluster.
func (c Config) IsWanted() bool { return c.URL != "" || c.Listen != "" || len(c.Peers) > 0 }

func (c Config) isEmbedded() bool { return c.URL == "" }

// These bound the keepers of a log, unless the settings name their number.
const (
	fewestKeepers = 3
	mostKeepers   = 5
)

// replicasFor returns how many copies of the log a cluster of so many nodes should have.
func (c Config) replicasFor(nodes int) int {
	return cmp.Or(c.Replicas, min(max(nodes, fewestKeepers), mostKeepers))
}

func (c Config) logStream() string { return "xbroker-" + c.Name }

// snapshotStream is the stream behind the object store that has the log's name.
func (c Config) snapshotStream() string { return "OBJ_" + c.logStream() }

// nameFile keeps a node's name in its folder. An embedded server under another name would delete its part of the log.
const nameFile = "name"

// KeptName returns the name that the node has had in its folder, or nothing.
func (c Config) KeptName() string {
	name, _ := os.ReadFile(filepath.Join(c.Dir, nameFile)) // writing it reports any trouble
	return strings.TrimSpace(string(name))
}

func (c Config) keepName() error {
	switch kept := c.KeptName(); kept {
	case c.Node:
		return nil
	case "":
		return errors.Join(os.MkdirAll(c.Dir, 0o700), os.WriteFile(filepath.Join(c.Dir, nameFile), []byte(c.Node+"\n"), 0o600))
	default:
		return fmt.Errorf("%s is the folder of the node %s, and cluster.node.id is %s; a node cannot change its name", c.Dir, kept, c.Node)
	}
}

// beat is the time between two signs of life.
func (c Config) beat() time.Duration { return beatOf(c.Lease) }

func beatOf(lease time.Duration) time.Duration { return lease / 6 }

// outlast returns a time that is safely longer than a lease.
func outlast(lease time.Duration) time.Duration { return lease + beatOf(lease) }

// pulse is the time between two reports. A long lease does not make it longer.
func (c Config) pulse() time.Duration { return min(c.beat(), 500*time.Millisecond) }

func (c Config) subject(last string) string { return "xbroker." + c.Name + "." + last }
