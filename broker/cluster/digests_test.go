package cluster

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/xbroker/xbroker/broker"
)

func TestWhichSettingsOfANodeDiffer(t *testing.T) {
	digestsOf := func(passwords string, change func(*broker.Config)) (shared map[string]string) {
		b := broker.DefaultConfig()
		b.Auth.PasswordFile = filepath.Join(t.TempDir(), "users")
		must(0, os.WriteFile(b.Auth.PasswordFile, []byte(passwords), 0o600))
		change(&b)
		newDigests(DefaultConfig(), b, func(sums map[string]string) { shared = sums })
		return shared
	}
	same := func(*broker.Config) {}
	leaders := digestsOf("ida:x\n", same)
	for name, test := range map[string]struct {
		passwords string
		change    func(*broker.Config)
		want      string
	}{
		"remarks and blanks": {"# users\n\n ida:x \r\n", same, ""},
		"the memory":         {"ida:x\n", func(b *broker.Config) { b.Limits.Memory = 1 << 30 }, ""},
		"a password":         {"ida:y\n", same, "passwords"},
		"a limit":            {"ida:x\n", func(b *broker.Config) { b.Limits.Topics++ }, "limits"},
		"a role":             {"ida:x\n", func(b *broker.Config) { b.Auth.AnonymousRoles = []string{"guest"} }, "roles"},
	} {
		got := differences(leaders, digestsOf(test.passwords, test.change))
		if strings.Join(got, ",") != test.want {
			t.Errorf("%s: got %v, want %q", name, got, test.want)
		}
	}
	if got := differences(leaders, nil); got != nil {
		t.Errorf("a node that shares nothing differs in %v", got)
	}
}
