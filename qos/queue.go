package qos

import (
	"strings"

	"github.com/xbroker/xbroker/qos/spelling"
	"github.com/xbroker/xbroker/qos/xmltext"
)

// Overflow says what happens to a message that meets a full callback queue.
type Overflow string

// The rules for a full queue.
const (
	OverflowDeadMessage   Overflow = "deadMessage"   // the new message becomes a dead message
	OverflowDiscardOldest Overflow = "discardOldest" // the oldest waiting messages make room
	OverflowClose         Overflow = "close"         // the session ends, so that it never misses a message unawares
	OverflowRefuse        Overflow = "refuse"        // the publisher is refused, and the message reaches nobody
)

// DefaultTransientBytes is what [Queue.TransientBytes] stands for when it is zero.
const DefaultTransientBytes = 10 << 20

// Queue bounds a callback or subject queue. A limit of zero is not stated.
type Queue struct {
	// MaxEntries bounds the number of messages. Unless it is stated, there may be any number.
	MaxEntries int64
	// MaxBytes bounds the size of all messages together. Unless it is stated, the
	// broker's limit bounds the persistent ones, and TransientBytes the others.
	MaxBytes   int64
	OnOverflow Overflow
	// Conflate lets a newer update replace a waiting one of the same topic and subscription.
	Conflate bool
	// TransientBytes bounds the messages that are not persistent, unless MaxBytes is stated.
	TransientBytes int64
}

func (q *Queue) read(e element, problem *error) {
	e.setLimit("maxEntries", &q.MaxEntries, problem)
	e.setLimit("maxBytes", &q.MaxBytes, problem)
	e.setLimit("transientBytes", &q.TransientBytes, problem)
	e.setBool("conflate", &q.Conflate)
	if rule := e.attr("onOverflow"); rule != "" {
		q.OnOverflow = parseOverflow(rule, problem)
	}
}

// setLimit leaves *dst alone for 0 and -1, which clients write for "not set".
func (e element) setLimit(name string, dst *int64, problem *error) {
	var given int64
	e.setInt(name, &given, problem)
	if given > 0 {
		*dst = given
	}
}

var overflowRules = []string{
	string(OverflowDeadMessage), string(OverflowDiscardOldest), string(OverflowClose), string(OverflowRefuse),
}

// parseOverflow reads a rule. An unknown one means deadMessage, as in xmlBlaster, but a misspelled one is a problem.
func parseOverflow(text string, problem *error) Overflow {
	meant := spelling.Nearest(text, overflowRules)
	if strings.EqualFold(text, meant) {
		return Overflow(meant)
	}
	if meant != "" {
		*problem = ErrIllegalArgument.Errorf("onOverflow=%q is unknown; did you mean %s?", text, meant)
	}
	return OverflowDeadMessage
}

func (q Queue) start(b *xmltext.Builder, relating string) *xmltext.Builder {
	b.Start("queue").Attr("relating", relating)
	if q.MaxEntries > 0 {
		b.Int("maxEntries", q.MaxEntries)
	}
	if q.MaxBytes > 0 {
		b.Int("maxBytes", q.MaxBytes)
	}
	if q.TransientBytes > 0 {
		b.Int("transientBytes", q.TransientBytes)
	}
	b.Attr("onOverflow", string(q.OnOverflow))
	if q.Conflate {
		b.Bool("conflate", true)
	}
	return b
}
