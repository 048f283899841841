package command_test

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/xbroker/xbroker/broker/internal/command"
	"github.com/xbroker/xbroker/broker/internal/enginetest"
	"github.com/xbroker/xbroker/broker/internal/mailbox"
	"github.com/xbroker/xbroker/broker/internal/policy"
	"github.com/xbroker/xbroker/broker/internal/session"
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/qos"
)

// twoNodes is a cluster of this node and birch.
type twoNodes struct{}

func (twoNodes) Knows(name string) bool { return name == enginetest.Node || name == "birch" }
func (twoNodes) Up() []string           { return []string{"birch", enginetest.Node} }

// console has an administrator, and the user ida from another machine.
type console struct {
	*enginetest.Sessions
	interpreter *command.Interpreter
	admin, ida  *session.Session
}

func run(t *testing.T, test func(*console)) {
	enginetest.RunSessions(t, policy.Local, func(all *enginetest.Sessions) {
		c := &console{Sessions: all}
		c.interpreter = command.NewInterpreter(command.Config{
			Node: enginetest.Node, Reader: all.Reader, Log: all.Log, Work: all.Work, Guard: all.Guard, Notices: all.Notices,
			Sessions: all.Registry, Mailboxes: all.Mailboxes, Topics: all.Topics, Nodes: twoNodes{},
		})
		c.admin = enginetest.Must(all.LogIn(all.Login("root/1", ""))).Session
		remote := all.Login("ida/1", "")
		remote.Origin = netip.MustParseAddr("192.0.2.1")
		c.ida = enginetest.Must(all.LogIn(remote)).Session
		test(c)
	})
}

// get returns the contents of the answer, or the code of the error.
func (c *console) get(by *session.Session, text string, options qos.Get) string {
	updates, err := work.Result(c.Work, func(w *work.Unit) ([]qos.Update, error) {
		return c.interpreter.Get(c.Context(), command.Caller{Session: by, Unit: w}, qos.CommandPrefix+text, options)
	})
	if err != nil {
		return string(qos.AsError(err, qos.ErrInternal).Code)
	}
	var contents []string
	for _, u := range updates {
		contents = append(contents, string(u.Content))
	}
	return strings.Join(contents, " ")
}

func (c *console) publish(by *session.Session, text, content string) error {
	return c.Work.Do(func(w *work.Unit) error {
		_, err := c.interpreter.Publish(command.Caller{Session: by, Unit: w}, qos.CommandPrefix+text, content)
		return err
	})
}

func TestWhatACommandAnswersAndToWhom(t *testing.T) {
	const forbidden, wrong = string(qos.ErrNotAuthorized), string(qos.ErrIllegalArgument)
	run(t, func(c *console) {
		c.Check(c.Send("x", "<destination forceQueuing='true'>kim/4</destination>"))
		for text, want := range map[string]struct{ admin, ida string }{
			"?numClients":                   {"2", "2"},
			"/node/birch/?nodeId":           {"birch", "birch"},
			"/node/cedar/?nodeId":           {wrong, wrong},
			"?clientList":                   {"ida,root", forbidden},
			"client/ida/?numSessions":       {"1", "1"},
			"client/ida/1/?id":              {"/node/heron/client/ida/1", "/node/heron/client/ida/1"},
			"client/kim/?sessionList":       {"4", forbidden},
			"client/kim/4/?connectionState": {mailbox.AbsentState, forbidden},
			"client/nobody/?numSessions":    {wrong, forbidden},
			"topic/nothing/?stateStr":       {wrong, forbidden},
			"client/ida/?nothing":           {wrong, wrong},
			"numClients":                    {wrong, wrong},
		} {
			admin := c.get(c.admin, text, qos.Get{})
			ida := c.get(c.ida, text, qos.Get{})
			if admin != want.admin || ida != want.ida {
				c.Errorf("%s: got %s and %s, want %v", text, admin, ida, want)
			}
		}
	})
}

func TestAPublishSetsTheValueOfItsOidOrElseItsContent(t *testing.T) {
	run(t, func(c *console) {
		c.Check(c.publish(c.admin, "sysprop/?colour", " red "))
		c.Equal(c.get(c.admin, "sysprop/?colour", qos.Get{}), "red")
		c.Check(c.publish(c.admin, "client/ida/?maxSessions=3", "9"))
		c.Refused(qos.ErrNotAuthorized, c.publish(c.ida, "client/ida/?maxSessions=9", ""))
		c.Equal(c.get(c.ida, "client/ida/?maxSessions", qos.Get{}), "3")
		c.Refused(qos.ErrIllegalArgument, c.publish(c.admin, "?uptime=0", ""))
	})
}

func TestAQueueQueryWaitsForItsMessagesAndMayConsumeThem(t *testing.T) {
	run(t, func(c *console) {
		read := func(spec string) string {
			return c.get(c.ida, "client/ida/1/?callbackQueueEntries", qos.Get{QueueQuery: &spec})
		}
		c.Check(c.Send("a", "<destination>ida/1</destination>"))
		time.AfterFunc(time.Second, func() { c.Check(c.Send("b", "<destination>ida/1</destination>")) })
		c.Equal(read("maxEntries=2&waitingDelay=5000"), "a b")
		c.Equal(read("maxEntries=1&consumable=true"), "a")
		c.Equal(read("maxEntries=2&waitingDelay=5000"), "b")
		c.Equal(read("maxEntries=many"), string(qos.ErrIllegalArgument))
	})
}
