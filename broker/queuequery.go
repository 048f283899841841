package broker

import (
	"context"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/xbroker/xbroker/qos"
)

// queueQuery is a <querySpec>: how to read a history, subject or callback queue.
type queueQuery struct {
	maxEntries int64
	consume    bool
	// wait is how long to wait for maxEntries; negative for ever.
	wait time.Duration
}

// queueSource is a queue that is opened for one query.
type queueSource struct {
	// await returns the number of messages, and a channel that is closed when
	// one comes. The channel is nil if none can come any more.
	await func() (int64, <-chan struct{})
	// take must not wait for the store. What may goes into taken, which follows it.
	take func() (updates []qos.Update, stored bool, err error)
	// taken and close may be nil.
	taken, close func()
}

func parseQueueQuery(spec *string) (queueQuery, error) {
	query := queueQuery{maxEntries: 1}
	if spec == nil {
		return query, qos.ErrIllegalArgument.Errorf("a queue query needs <querySpec type='QueueQuery'>maxEntries=1</querySpec> in its QoS")
	}
	for pair := range strings.SplitSeq(strings.ReplaceAll(*spec, "&amp;", "&"), "&") {
		name, value, _ := strings.Cut(pair, "=")
		value = strings.ToLower(strings.TrimSpace(value))
		n, err := strconv.ParseInt(value, 10, 64)
		switch strings.TrimSpace(name) {
		case "maxEntries":
			if query.maxEntries = n; n < 0 {
				query.maxEntries = math.MaxInt64
			}
		case "waitingDelay":
			query.wait = qos.Millis(n)
		case "consumable":
			query.consume, err = strconv.ParseBool(value)
		case "maxSize":
			if n >= 0 {
				return query, qos.ErrIllegalArgument.Errorf("the maxSize of a querySpec can only be -1")
			}
		default:
			err = nil
		}
		if err != nil {
			return query, qos.ErrIllegalArgument.Errorf("the querySpec has a bad value in %.80q", pair)
		}
	}
	if query.wait < 0 && query.maxEntries == math.MaxInt64 {
		return query, qos.ErrIllegalArgument.Errorf("a querySpec cannot wait for ever for all entries")
	}
	return query, nil
}

func (c Caller) queryQueue(ctx context.Context, open func(queueQuery) (queueSource, error), options qos.Get) ([]qos.Update, error) {
	query, err := parseQueueQuery(options.QueueQuery)
	if err != nil {
		return nil, err
	}
	if !query.consume {
		c.call = Call{}
	}
	b := c.broker
	if query.wait != 0 {
		endWait, err := c.beginWait()
		if err != nil {
			return nil, err
		}
		defer endWait()
	}
	deadline := after(query.wait)
	rights := c.subscriber.Identity()
	source, err := open(query)
	if err != nil {
		return nil, err
	}
	if source.close != nil {
		defer source.close()
	}
	overdue := query.wait == 0 || query.maxEntries == 0
	for {
		count, arrival := source.await()
		overdue = overdue || arrival == nil
		updates, stored, err := c.takeOnce(source, overdue || count >= query.maxEntries)
		if err != nil {
			return nil, err
		}
		if overdue || len(updates) > 0 { // else another consumer may have been quicker, and the wait goes on
			_ = b.commit(stored).Wait() // they have left the queue, so an error would lose them
			return updates, nil
		}
		overdue, err = b.await(ctx, c.Session, arrival, deadline)
		if err != nil {
			return nil, err
		}
		if !rights.Equal(c.subscriber.Identity()) {
			return nil, qos.ErrNotAuthorized.Errorf("the session's rights have changed during the wait")
		}
	}
}
