package testsuite

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/qos"
)

// testdata/format2.db has format 2, and must never change.
func TestAStoreOfTheSecondFormatOpensWhole(t *testing.T) {
	s := newSite(t)
	s.write("xbroker.db", string(must(os.ReadFile("testdata/format2.db"))))
	admin := s.start("-deadMessages.maxAge", "0").dial("admin")
	found := must(admin.Get(s.ctx, client.XPath("//sea[@name='north']"), client.History(qos.AllEntries)))
	unit := found[1].QoS.Properties.Value("unit")
	s.equal(fmt.Sprintf("%s %q %s", found[0].Content, found[1].Content, unit), `low "\xff\x00" mètre`)
	s.equal(must(admin.Sessions(s.ctx, "has Desk"))[0]["Desk"], "7")
	_, err := admin.TryLock(s.ctx, "door", qos.SessionScope)
	s.equal(err, client.ErrLocked)

	// The idler's timeout of four minutes exceeds the test's patience, but only two seconds of it are left.
	s.eventually("the idler's message is dead", func() bool {
		return must(admin.DeadMessages(s.ctx, "receiver = 'client/idler/1'", 0, 0)).Total > 0
	})

	// Of the two work queues only the second has stated its history of 10.
	must(admin.Publish(s.ctx, "jobs", []byte("12"), client.Persistent()))
	must(admin.Publish(s.ctx, "shortlist", []byte("10"), client.Persistent()))
	var dead []string
	s.eachDead(admin, func(row client.DeadMessage, m client.Message) {
		dead = append(dead, fmt.Sprintf("%s: %s", row.Receiver, m.Content))
	})
	s.equal(strings.Join(dead, ", "), "client/full/1: overflows, client/idler/1: wake up, topic/shortlist: 0")
	work := s.subscribe(admin, client.Topic("jobs"))
	for n := range 13 {
		s.equal(string(receive(s, work).Content), fmt.Sprint(n))
	}

	received := make(chan client.Message, 10)
	collect := func(m client.Message) { received <- m }
	expect := func(contents ...string) {
		for _, want := range contents {
			s.equal(string(receive(s, received).Content), want)
		}
	}
	s.dial("clerk", client.Permanent(1), client.OnResumed(collect))
	must(admin.Publish(s.ctx, "tide", []byte("new")))
	expect("\xff\x00", "low", "new") // the first has a higher priority
	s.dial("absent", client.OnMessage(collect))
	expect("hello")
	s.dial("full", client.Permanent(1), client.OnResumed(collect))
	s.equal(must(admin.ReplayDead(s.ctx, "topic = 'news'")), 1)
	expect("fits", "overflows")
}
