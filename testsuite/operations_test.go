package testsuite

import (
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/xbroker/xbroker/client"
)

// hangUp sends SIGHUP, and waits until the broker has logged the outcome once more.
func (s *site) hangUp(outcome string) {
	s.Helper()
	before := strings.Count(s.broker.Log(), outcome)
	s.check(s.broker.Process.Signal(syscall.SIGHUP))
	s.eventually(outcome, func() bool { return strings.Count(s.broker.Log(), outcome) > before })
}

func TestSIGHUPReloadsRolesAndCertificatesOrNothing(t *testing.T) {
	s := newSite(t)
	s.writeIdentity("broker")
	s.write("users", "ida\n")
	s.write("xmlBlaster.properties", "")
	s.start(strings.Fields("-SSL true -keyStore broker.pem -Security.Server.Plugin.htpasswd.secretfile users")...)
	s.succeeds("cp broker.pem old.pem")
	expect := func(trusted string, want int) {
		t.Helper()
		if output, code := s.shell("xbctl --user ida sessions --trust-store " + trusted); code != want {
			t.Errorf("with %s: exit code %d, %s", trusted, code, output)
		}
	}
	s.write("xmlBlaster.properties", "auth.roles.ida = admin")
	s.write("broker.pem", "half a file")
	s.hangUp("nothing has changed")
	expect("old.pem", 4)

	s.writeIdentity("broker")
	s.write("xmlBlaster.properties", "auth.roles.ida = admin\nauth.chain = control,file")
	s.hangUp("needs a restart")
	expect("old.pem", 4)

	s.write("xmlBlaster.properties", "auth.roles.ida = admin")
	s.hangUp("are reloaded")
	expect("broker.pem", 0)
	expect("old.pem", 3)
}

func TestABackupUnderLoadRestores(t *testing.T) {
	s := newSite(t).start()
	reader := s.dial("reader", client.Durable(1))
	must(reader.Subscribe(s.ctx, client.Topic("orders"), func(client.Message) {}))
	reader.Leave()
	writer := s.dial("writer")
	publish := func(n int) error {
		_, err := writer.Publish(s.ctx, "orders", fmt.Appendf(nil, "%-30000d", n), client.Persistent())
		return err
	}
	const before = 100
	for n := range before {
		s.check(publish(n))
	}
	var load sync.WaitGroup
	load.Go(func() {
		for n := before; n < 1000 && publish(n) == nil; {
			n++
		}
	})
	s.succeeds("mkdir restored; xbctl backup restored/copy.db; ! xbctl backup xbroker.db")
	writer.Leave()
	load.Wait()
	s.broker.Stop(os.Kill)

	s.start("-persistence.file", "restored/copy.db")
	orders := make(chan client.Message, 2000)
	s.dial("reader", client.Durable(1), client.OnResumed(func(m client.Message) { orders <- m }))
	for n := range before {
		if got := strings.TrimSpace(string(receive(s, orders).Content)); got != strconv.Itoa(n) {
			t.Fatalf("got order %s, want %d", got, n)
		}
	}
}

func TestTheCommandsOfTheUnitAndTheImageStartABroker(t *testing.T) {
	s := newSite(t)
	s.write("xbroker.properties", "")
	service := must(os.ReadFile("../cmd/xbroker/xbroker.service"))
	unit := regexp.MustCompile(`(?m)^ExecStart=\S+/xbroker (.*)`).FindSubmatch(service)
	s.start(strings.Fields(strings.ReplaceAll(string(unit[1]), "/etc/xbroker", s.dir))...).broker.Stop(os.Kill)

	var entry []string
	dockerfile := must(os.ReadFile("../cmd/xbroker/Dockerfile"))
	s.check(json.Unmarshal(regexp.MustCompile(`ENTRYPOINT (.*)`).FindSubmatch(dockerfile)[1], &entry))
	if _, err := s.tryStart(entry[1:]...); err == nil || !strings.Contains(err.Error(), "name a password file") {
		t.Errorf("without passwords the image gives %v", err)
	}
}
