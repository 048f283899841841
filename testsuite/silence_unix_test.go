//go:build unix

package testsuite

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/qos"
)

// lockHolder is a client with default settings that holds the lock of its name, and publishes on the topic of its name.
// It takes the commands of testdata/holder.js, whatever its language.
type lockHolder struct {
	name     string
	commands io.Writer
	answers  <-chan string
	// hasLetGo reports whether the client has told its program that the lock is gone.
	hasLetGo func() bool
}

func (h *lockHolder) tell(command string) { must(fmt.Fprintln(h.commands, command)) }

// goHolder does in Go what testdata/holder.js does. It runs each command as it is written, in the background.
type goHolder struct {
	*cluster
	name     string
	session  *client.Session
	lock     *client.Lock
	answers  chan string
	stopping chan struct{}
}

func (h *goHolder) Write(line []byte) (int, error) {
	command, argument, _ := strings.Cut(strings.TrimSpace(string(line)), " ")
	go h.obey(command, argument)
	return len(line), nil
}

func (h *goHolder) obey(command, argument string) {
	switch command {
	case "publish":
		_, err := h.session.Publish(h.ctx, h.name, []byte(argument), client.Persistent())
		h.answer("published", err)
	case "count":
		h.answers <- "counting"
		h.answer(h.count())
	case "stop":
		close(h.stopping)
	case "release":
		h.answer("held true", h.lock.Unlock(h.ctx))
	}
}

func (h *goHolder) answer(text string, err error) {
	if err != nil {
		text = err.Error()
	}
	h.answers <- text
}

func (h *goHolder) count() (string, error) {
	ticks := time.Tick(2 * time.Millisecond)
	for n := 0; ; n++ {
		select {
		case <-h.stopping:
			return strconv.Itoa(n), nil
		case <-ticks:
		}
		if err := h.session.PublishOneway(h.ctx, client.NewUnit(h.name, fmt.Append(nil, n))); err != nil {
			return "", err
		}
	}
}

func (c *cluster) holdInGo(name string, urls []string) *lockHolder {
	h := &goHolder{cluster: c, name: name, answers: make(chan string, 2), stopping: make(chan struct{})}
	h.session = c.dialURL(urls[0], name, client.Fallback(urls[1:]...))
	h.lock = must(h.session.Lock(c.ctx, name, qos.SessionScope))
	hasLetGo := func() bool { return isClosed(h.lock.Done()) }
	return &lockHolder{name: name, commands: h, answers: h.answers, hasLetGo: hasLetGo}
}

func (c *cluster) holdInNode(name string, urls []string, flag string) *lockHolder {
	c.write("holder.mjs", string(must(os.ReadFile("testdata/holder.js"))))
	cmd := c.command("node", append([]string{flag, "--no-warnings", "holder.mjs", name}, urls...)...)
	h := &lockHolder{name: name, commands: must(cmd.StdinPipe())}
	h.answers = c.background(cmd)
	h.hasLetGo = func() bool {
		_, err := os.Stat(filepath.Join(c.dir, name+".lost"))
		return err == nil
	}
	c.equal(receive(c.site, h.answers), "holding")
	return h
}

// holdWithEachClient returns a holder for each client and transport, which is connected to that node.
func (c *cluster) holdWithEachClient(at *node) []*lockHolder {
	c.installJavaScriptClient()
	return []*lockHolder{
		c.holdInGo("socket", c.urlsFrom(at, socketURL)),
		c.holdInGo("xmlrpc", c.urlsFrom(at, httpURL)),
		c.holdInNode("poll", c.urlsFrom(at, httpURL), "--no-experimental-websocket"),
		c.holdInNode("websocket", c.urlsFrom(at, httpURL), "--experimental-websocket"),
	}
}

// holdInXbctl runs a command that ignores SIGTERM under a lock, and returns what tells whether it has ended.
func (c *cluster) holdInXbctl(name string, urls []string) (hasEnded func() bool) {
	const stubborn = `trap "" TERM; echo $$; exec sleep 120`
	script := fmt.Sprintf("exec xbctl --url %s lock %s -- sh -c '%s'", strings.Join(urls, ","), name, stubborn)
	pid := must(strconv.Atoi(receive(c.site, c.background(c.command("bash", "-c", script)))))
	return func() bool { return syscall.Kill(pid, 0) != nil }
}

func (c *cluster) askEach(holders []*lockHolder, command, want string) {
	c.Helper()
	for _, h := range holders {
		h.tell(command)
	}
	for _, h := range holders {
		c.equal(h.name+": "+receive(c.site, h.answers), h.name+": "+want)
	}
}

// nextFresh skips the updates that come again after a fail over of their subscriber.
func (c *cluster) nextFresh(updates <-chan client.Message, last int64) client.Message {
	for {
		m := receive(c.site, updates)
		if m.Received > last || m.Redeliver == 0 {
			return m
		}
	}
}

func TestDefaultClientsLeaveASilentNode(t *testing.T) {
	c := newPlainCluster(t)
	leader := c.leader()
	silent := c.others(leader)[0]
	holders := c.holdWithEachClient(silent)
	hasLetGo := map[string]func() bool{"xbctl": c.holdInXbctl("xbctl", c.urlsFrom(silent, socketURL))}
	rival := c.dialURL(socketURL(leader), "rival", c.fallbackFrom(leader, socketURL))
	updates := make(map[string]<-chan client.Message)
	for _, h := range holders {
		hasLetGo[h.name] = h.hasLetGo
		updates[h.name] = c.subscribe(rival, client.Topic(h.name))
	}
	overlaps := make(chan error, len(hasLetGo))
	for name, isGone := range hasLetGo {
		go func() {
			_, err := rival.Lock(c.ctx, name, qos.SessionScope)
			if err == nil && !isGone() {
				err = fmt.Errorf("two clients hold the lock %s", name)
			}
			overlaps <- err
		}()
	}

	c.check(silent.Process.Signal(syscall.SIGSTOP))
	c.askEach(holders, "publish during", "published")
	for range hasLetGo {
		c.check(receive(c.site, overlaps))
	}

	// The node may now pass on what it has been sent meanwhile.
	c.check(silent.Process.Signal(syscall.SIGCONT))
	c.dialURL(socketURL(silent), "latecomer", c.fallbackFrom(silent, socketURL))
	c.askEach(holders, "publish after", "published")
	for _, from := range updates {
		first := c.nextFresh(from, 0)
		second := c.nextFresh(from, first.Received)
		c.equal(string(first.Content)+" "+string(second.Content), "during after")
	}
}

func TestAHandOverLosesNoOnewayPublishAndNoLock(t *testing.T) {
	c := newPlainCluster(t, "-cluster.lease", "20s") // so that no lock runs out on a busy machine
	leader := c.leader()
	holders := c.holdWithEachClient(leader)
	follower := c.others(leader)[0]
	watcher := c.dialURL(socketURL(follower), "watcher", c.fallbackFrom(follower, socketURL))
	updates := make(map[string]<-chan client.Message)
	for _, h := range holders {
		updates[h.name] = c.subscribe(watcher, client.Topic(h.name))
	}
	c.askEach(holders, "count", "counting")
	c.eventually("all are counting", func() bool {
		for _, from := range updates {
			if len(from) == 0 {
				return false
			}
		}
		return true
	})

	c.equal(leader.Stop(syscall.SIGTERM), 0)
	for _, h := range holders {
		h.tell("stop")
		count := must(strconv.Atoi(receive(c.site, h.answers)))
		var last int64
		for n := range count {
			m := c.nextFresh(updates[h.name], last)
			if string(m.Content) != strconv.Itoa(n) {
				t.Fatalf("%s has published %d, and %s has come", h.name, n, m.Content)
			}
			last = m.Received
		}
	}
	c.askEach(holders, "release", "held true")
}
