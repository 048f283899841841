package testsuite

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/xbroker/xbroker/testsuite/internal/process"
)

// leaves are the wire formats that both sides need.
var leaves = []string{"protocol/stream", "protocol/socket/sockwire", "protocol/xmlrpc/rpcwire"}

// mayImport has, for each folder, the others that its code may use.
var mayImport = map[string][]string{
	"qos":         nil,
	"auth":        {"qos"},
	"persistence": {"qos"},
	"callback":    {"qos"},
	"broker":      {"qos", "auth", "persistence", "callback"},
	"protocol":    {"qos", "callback", "broker"},
	"client":      append([]string{"qos"}, leaves...),
	"testsuite":   {"qos", "client"},
	"cmd":         {"qos", "auth", "persistence", "callback", "broker", "protocol", "client"},
}

func TestImportRules(t *testing.T) {
	listing := must(exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, process.Module+"/...").Output())
	for line := range strings.Lines(string(listing)) {
		paths := strings.Fields(line)
		from := strings.TrimPrefix(paths[0], process.Module+"/")
		folder, _, _ := strings.Cut(from, "/")
		allowed, known := mayImport[folder]
		if allowed = append(slices.Clip(allowed), folder); slices.Contains(leaves, from) {
			allowed = mayImport["client"]
		} else if !known {
			t.Errorf("%s has no rule", from)
		}
		for _, path := range paths[1:] {
			to, isOurs := strings.CutPrefix(path, process.Module+"/")
			if isOurs && !slices.ContainsFunc(allowed, func(prefix string) bool { return strings.HasPrefix(to+"/", prefix+"/") }) {
				t.Errorf("%s imports %s", from, to)
			}
		}
	}
}

func TestTheClientNeedsNoCgo(t *testing.T) {
	withCgo := must(exec.Command("go", "list", "-deps", "-f", `{{if and .CgoFiles (not .Standard)}}{{.ImportPath}}{{end}}`, process.Module+"/client").Output())
	if len(withCgo) > 0 {
		t.Errorf("the client depends on %s", withCgo)
	}
}
