package testsuite

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/xbroker/xbroker/testsuite/internal/process"
)

func root() string { return must(filepath.Abs("..")) }

// runMainJob runs the README's first client against a broker that lies outside the checkout.
func (s *site) runMainJob(binary string) {
	b, err := process.Start(binary, s.dir)
	s.check(err)
	defer b.Stop(os.Kill)
	e := example{site: s}
	s.broker = b
	for _, block := range codeBlock.FindAllStringSubmatch(string(must(os.ReadFile("../README.md"))), -1) {
		if block[2] == "python" || block[2] == "text" && e.output != "" {
			e.run(block[1], block[2], block[3])
		}
	}
	s.equal(strings.Contains(b.Page("/"), "<title>xbroker"), true)
}

// newLongSite is for tests that compile everything afresh.
func newLongSite(t *testing.T) *site {
	if !*long {
		t.Skip("skipped without -long")
	}
	return newSite(t)
}

func TestAnotherModuleUsesTheClientWithoutCgo(t *testing.T) {
	s := newSite(t).start()
	page := codeBlock.FindAllStringSubmatch(string(must(os.ReadFile("../requirements/go-client.md"))), -1)
	s.write("main.go", strings.ReplaceAll(page[1][3], "127.0.0.1:7607", s.broker.Socket.Host))
	const goMod = "module example\n\ngo 1.26.0\n\nrequire %s v0.0.0\n\nreplace %[1]s => %q\n"
	s.write("go.mod", fmt.Sprintf(goMod, process.Module, root()))
	s.succeeds("cp '" + root() + "/go.sum' .")
	printed := s.succeeds("GOFLAGS=-mod=mod CGO_ENABLED=0 go build -o example . 2>log || cat log; ./example")
	s.equal(printed, "tea\nrope\n")
}

// It installs the last commit.
func TestGoInstallThroughAGitURL(t *testing.T) {
	s := newLongSite(t)
	s.succeeds(fmt.Sprintf(`git clone -q '%s' origin; git -C origin checkout -qB installed
		export GOPROXY="file://$(go env GOMODCACHE)/cache/download" GOMODCACHE=$PWD/modules GOBIN=$PWD/installed
		export GOFLAGS=-modcacherw GONOPROXY=%s GOSUMDB=off
		export GIT_CONFIG_COUNT=1 GIT_CONFIG_KEY_0="url.file://$PWD/origin.insteadOf"
		export GIT_CONFIG_VALUE_0=https://%[2]s GIT_ALLOW_PROTOCOL=file
		go install %[2]s/cmd/...@installed`, root(), process.Module))
	s.runMainJob(filepath.Join(s.dir, "installed", "xbroker"))
}

func TestTheReleaseArchive(t *testing.T) {
	s := newLongSite(t)
	s.succeeds(`tar -xzf "$('` + root() + `/.ci/release' .)" --strip-components 1; ./xbctl --version`)
	s.runMainJob(filepath.Join(s.dir, "xbroker"))
}

func TestABrokerWithoutCgoSaysSo(t *testing.T) {
	s := newLongSite(t)
	s.succeeds("GOFLAGS= CGO_ENABLED=0 go build -C '" + root() + `' -o "$PWD/plain" ./cmd/xbroker`)
	_, err := process.Start(filepath.Join(s.dir, "plain"), s.dir)
	if err == nil || !strings.Contains(err.Error(), "built without cgo") {
		t.Error(err)
	}
}
