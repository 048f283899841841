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

// serverMayImport is what protocol/server needs besides: it puts roles in force, and serves the JavaScript client.
var serverMayImport = []string{"auth", "client/js"}

// allowedFor returns the folders that a package may use, or false if there is no rule for it.
func allowedFor(pkg string) ([]string, bool) {
	if slices.Contains(leaves, pkg) {
		return mayImport["client"], true
	}
	folder, _, _ := strings.Cut(pkg, "/")
	allowed, isKnown := mayImport[folder]
	if pkg == "protocol/server" {
		allowed = slices.Concat(allowed, serverMayImport)
	}
	return slices.Concat(allowed, []string{folder}), isKnown
}

func TestImportRules(t *testing.T) {
	const format = `{{.ImportPath}} {{join .Imports " "}}`
	listing := must(exec.Command("go", "list", "-f", format, process.Module+"/...").Output())
	for line := range strings.Lines(string(listing)) {
		paths := strings.Fields(line)
		from := strings.TrimPrefix(paths[0], process.Module+"/")
		allowed, isKnown := allowedFor(from)
		if !isKnown {
			t.Errorf("%s has no rule", from)
		}
		for _, path := range paths[1:] {
			to, isOurs := strings.CutPrefix(path, process.Module+"/")
			holdsIt := func(folder string) bool { return strings.HasPrefix(to+"/", folder+"/") }
			if isOurs && !slices.ContainsFunc(allowed, holdsIt) {
				t.Errorf("%s imports %s", from, to)
			}
		}
	}
}

func TestTheClientNeedsNoCgo(t *testing.T) {
	const format = `{{if and .CgoFiles (not .Standard)}}{{.ImportPath}}{{end}}`
	withCgo := must(exec.Command("go", "list", "-deps", "-f", format, process.Module+"/client").Output())
	if len(withCgo) > 0 {
		t.Errorf("the client depends on %s", withCgo)
	}
}
