package main

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/cmd/xbroker/internal/config"
)

const (
	// digestBytes is enough to notice a difference, and too little to confirm the guess of a password.
	digestBytes = 2
	// passwordPoll is how often a node looks at its password file, whose changes need no SIGHUP.
	passwordPoll = time.Second
)

// digests sums up the settings that should be the same on all nodes of a cluster.
// The sums go to the other nodes only, and no client sees them.
type digests struct {
	key          []byte
	passwordFile string
	share        func(map[string]string)

	mu     sync.Mutex
	byName map[string]string
}

func newDigests(s *config.Settings, share func(map[string]string)) *digests {
	d := &digests{
		key: []byte(s.Cluster.Secret), passwordFile: s.Broker.Auth.PasswordFile,
		share: share, byName: make(map[string]string),
	}
	d.set("limits", describeLimits(s))
	d.setPolicy(s.Broker.Auth.Policy)
	d.readPasswords()
	return d
}

func (d *digests) set(name, text string) {
	sum := hmac.New(sha256.New, d.key)
	sum.Write([]byte(text))
	d.mu.Lock()
	defer d.mu.Unlock()
	d.byName[name] = hex.EncodeToString(sum.Sum(nil)[:digestBytes])
	d.share(maps.Clone(d.byName))
}

// describeLimits leaves out the memory, which may well differ with the machines.
func describeLimits(s *config.Settings) string {
	limits := s.Broker.Limits
	limits.Memory = 0
	all := []any{limits, s.Broker.Reader, s.Broker.WhenFull, s.Cluster.Lease, s.Cluster.Replicas, s.TakeoverTimeout}
	text, _ := json.Marshal(all) // they are plain values
	return string(text)
}

// setPolicy relies on maps being printed in the order of their keys.
func (d *digests) setPolicy(policy auth.Policy) { d.set("roles", fmt.Sprint(policy)) }

// readPasswords leaves out the lines that mean nothing.
func (d *digests) readPasswords() {
	if d.passwordFile == "" {
		d.set("passwords", "")
		return
	}
	content, _ := os.ReadFile(d.passwordFile) // one that cannot be read admits nobody, like an empty one
	entries := []string{"file"}
	for line := range strings.Lines(string(content)) {
		line = strings.TrimSpace(line)
		if line != "" && !strings.HasPrefix(line, "#") {
			entries = append(entries, line)
		}
	}
	d.set("passwords", strings.Join(entries, "\n"))
}

// watchPasswords keeps up with the password file until ctx ends.
func (d *digests) watchPasswords(ctx context.Context) {
	if d.passwordFile == "" {
		return
	}
	var known string
	for tick := time.Tick(passwordPoll); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
		version := "missing"
		if info, err := os.Stat(d.passwordFile); err == nil {
			version = fmt.Sprint(info.Size(), info.ModTime())
		}
		if version != known {
			known = version
			d.readPasswords()
		}
	}
}
