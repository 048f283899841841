package channel

import (
	"crypto/rand"
	"strings"
	"sync"

	"github.com/gammazero/deque"

	"github.com/xbroker/xbroker/qos"
)

// maxEndedStreams is how many ended streams can still say why they ended.
const maxEndedStreams = 10_000

var errStreamEnded = qos.ErrSessionLost.Errorf("the session has ended")

// streamTable finds the channels that have recovery, by the secret of their stream.
type streamTable struct {
	// epoch starts each secret. It tells a stream that has ended from one of another broker, or of an earlier start.
	epoch string

	mu   sync.Mutex
	live map[string]*Channel
	// causes says why the latest streams have ended, and ended has their secrets, oldest first.
	causes map[string]error
	ended  deque.Deque[string]
}

func newStreamTable() *streamTable {
	return &streamTable{epoch: rand.Text(), live: make(map[string]*Channel), causes: make(map[string]error)}
}

func (t *streamTable) newSecret() string { return t.epoch + rand.Text() }

func (t *streamTable) add(secret string, ch *Channel) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.live[secret] = ch
}

// remove forgets a stream. It keeps the cause, if there is one, for a client that comes too late.
func (t *streamTable) remove(secret string, cause error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.live[secret] == nil {
		return
	}
	delete(t.live, secret)
	if cause == nil {
		return
	}
	t.causes[secret] = cause
	t.ended.PushBack(secret)
	if t.ended.Len() > maxEndedStreams {
		delete(t.causes, t.ended.PopFront())
	}
}

// find returns the channel of a stream, or the error that tells the client why there is none.
func (t *streamTable) find(secret string) (*Channel, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if ch := t.live[secret]; ch != nil {
		return ch, nil
	}
	if cause := t.causes[secret]; cause != nil {
		return nil, cause
	}
	if strings.HasPrefix(secret, t.epoch) {
		return nil, errStreamEnded
	}
	return nil, qos.ErrAccessDenied.Errorf(
		"the broker has restarted, or is another one, and does not know the connection")
}
