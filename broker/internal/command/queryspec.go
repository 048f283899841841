package command

import (
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/xbroker/xbroker/qos"
)

// queueQuery is a <querySpec>: how to read a history, a mailbox or a callback queue.
type queueQuery struct {
	maxEntries int64
	consume    bool
	// wait is how long to wait for maxEntries; negative for ever.
	wait time.Duration
}

// allEntries is the maxEntries of a query that states a negative number.
const allEntries = math.MaxInt64

// parseQueueQuery reads a text such as "maxEntries=3&consumable=true". It takes nil for a get without one.
func parseQueueQuery(spec *string) (queueQuery, error) {
	query := queueQuery{maxEntries: 1}
	if spec == nil {
		const text = "a queue query needs <querySpec type='QueueQuery'>maxEntries=1</querySpec> in its QoS"
		return query, qos.ErrIllegalArgument.Errorf(text)
	}
	for pair := range strings.SplitSeq(strings.ReplaceAll(*spec, "&amp;", "&"), "&") {
		if err := query.read(pair); err != nil {
			return query, err
		}
	}
	if query.wait < 0 && query.maxEntries == allEntries {
		return query, qos.ErrIllegalArgument.Errorf("a querySpec cannot wait for ever for all entries")
	}
	return query, nil
}

// read takes one NAME=VALUE, and passes over unknown names.
func (q *queueQuery) read(pair string) error {
	name, value, _ := strings.Cut(pair, "=")
	value = strings.ToLower(strings.TrimSpace(value))
	number, err := strconv.ParseInt(value, 10, 64)
	switch strings.TrimSpace(name) {
	case "maxEntries":
		q.maxEntries = number
		if number < 0 {
			q.maxEntries = allEntries
		}
	case "waitingDelay":
		q.wait = qos.Millis(number)
	case "consumable":
		q.consume, err = strconv.ParseBool(value)
	case "maxSize":
		if number >= 0 {
			return qos.ErrIllegalArgument.Errorf("the maxSize of a querySpec can only be -1")
		}
	default:
		return nil
	}
	if err != nil {
		return qos.ErrIllegalArgument.Errorf("the querySpec has a bad value in %.80q", pair)
	}
	return nil
}
