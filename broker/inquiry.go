package broker

import (
	"context"
	"strconv"
	"sync"
	"time"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/broker/internal/once"
	"github.com/xbroker/xbroker/broker/internal/property"
	"github.com/xbroker/xbroker/broker/internal/request"
	"github.com/xbroker/xbroker/qos"
)

// question is what a request asks. A timeout of zero or less is none.
type question struct {
	path    string
	content []byte
	timeout time.Duration
}

// inquiry is a request that has been sent, and collects one outcome of each recipient.
type inquiry struct {
	*request.Exchange
	recipients []*Session
	timeout    time.Duration
	sent       time.Time
	// waiting counts the sendings of its call that wait for it. It is under the lock of inquiries.
	waiting int
}

// inquiries has those of named calls, by their keys. Such an inquiry outlasts its
// caller's connection, so that the call's repeat can wait for the same responses.
type inquiries struct {
	mu     sync.Mutex
	byCall map[string]*inquiry
}

// send puts a question into the queues of its recipients. From is nil for the broker.
func (b *Broker) send(q question, from *Session, recipients []*Session) *inquiry {
	id := strconv.FormatInt(b.clock.Next(), 10)
	exchange := b.pending.Open(id, recipients, b.config.Limits.ResultBytes)
	labels := qos.Properties{qos.StringProperty(qos.RequestIDProperty, id), qos.StringProperty(qos.PathProperty, q.path)}
	plain := b.notice(qos.RequestOID, q.content, labels, q.timeout)
	var sender *property.Profile
	if from != nil {
		sender = from.profile.Load()
		plain.Sender = from.subscriber.Absolute()
	}
	// Recipients with the same choice of the sender's properties share a message.
	detailed := make(map[string]*qos.Message)
	detailedFor := func(choice *property.Choice) *qos.Message {
		keys := choice.String()
		if detailed[keys] == nil {
			detailed[keys] = b.notice(qos.RequestOID, q.content, sender.Chosen(choice, labels...), q.timeout)
			detailed[keys].Sender = plain.Sender
		}
		return detailed[keys]
	}
	for _, s := range recipients {
		m := plain
		if sender != nil && s.subscriber.Identity().Has(auth.ViewSession) {
			m = detailedFor(b.handlers.ChoiceFor(s, q.path))
		}
		if err := s.notify(m, false); err != nil {
			b.pending.Settle(s, id, request.Outcome{Err: err})
		}
	}
	b.outbox.catchUp()
	return &inquiry{Exchange: exchange, recipients: recipients, timeout: q.timeout, sent: time.Now(), waiting: 1}
}

// awaitOutcomes returns nil when all are there, or the time is up.
func (b *Broker) awaitOutcomes(ctx context.Context, from *Session, in *inquiry) error {
	var deadline <-chan time.Time
	if in.timeout > 0 {
		deadline = time.After(in.timeout - time.Since(in.sent))
	}
	_, err := b.await(ctx, from, in.Done(), deadline)
	return err
}

// conclude ends an inquiry. A recipient who has not answered has timed out.
func (b *Broker) conclude(in *inquiry) []Response {
	timedOut := qos.ErrResponseTimeout.Errorf("the request has timed out after %v", in.timeout)
	outcomes := b.pending.Close(in.Exchange, in.recipients, timedOut)
	responses := make([]Response, len(outcomes))
	for i, outcome := range outcomes {
		responses[i] = Response{in.recipients[i].subscriber.Absolute(), outcome.Content, outcome.Err}
	}
	return responses
}

// askOne returns the response to a question of the broker itself.
func (b *Broker) askOne(ctx context.Context, recipient *Session, q question) ([]byte, error) {
	in := b.send(q, nil, []*Session{recipient})
	err := b.awaitOutcomes(ctx, nil, in)
	response := b.conclude(in)[0]
	if err != nil {
		return nil, err
	}
	return response.Content, response.Err
}

// asked is the result of a call that has sent a request. Only the leader that has seen it end knows the responses.
type asked struct{ responses []Response }

var errInquiryLost = qos.ErrNoConnection.Errorf("the response is lost with a node of the cluster; the request may have been handled")

// inquire asks those whom choose returns, unless another sending of the call has.
func (c Caller) inquire(ctx context.Context, q question, choose func() ([]*Session, error)) ([]Response, error) {
	b := c.broker
	if err := b.admitWork(len(q.content) + messageCost); err != nil {
		return nil, err
	}
	endWait, err := c.beginWait()
	if err != nil {
		return nil, err
	}
	defer endWait()
	call := c.beginCall()
	in, responses, err := c.sendOnce(call, q, choose)
	call.End()
	if in == nil {
		return responses, err
	}
	stopRenewing := keepRemembered(call)
	err = b.awaitOutcomes(ctx, c.Session, in)
	stopRenewing()
	if err != nil {
		b.leaveInquiry(call, in)
		return nil, err
	}
	responses = b.conclude(in)
	if call.HasID() {
		call.Note(asked{responses}, sizeOf(responses))
		b.inquiries.remove(call.Key(), in)
	}
	return responses, nil
}

// keepRemembered stores again and again that a request has been sent, which may wait for longer than a call is remembered.
func keepRemembered(call once.Call) (stop func()) {
	if !call.HasID() {
		return func() {}
	}
	stopped := make(chan struct{})
	var renewing sync.WaitGroup
	renewing.Go(func() {
		for ticks := time.Tick(once.Retention / 6); ; {
			select {
			case <-ticks:
				call.Store(asked{}, 0)
			case <-stopped:
				return
			}
		}
	})
	return func() {
		close(stopped)
		renewing.Wait()
	}
}

func sizeOf(responses []Response) (bytes int) {
	for _, r := range responses {
		bytes += len(r.Session) + len(r.Content)
	}
	return bytes
}

// sendOnce returns the inquiry to wait for, or else how it has ended.
func (c Caller) sendOnce(call once.Call, q question, choose func() ([]*Session, error)) (*inquiry, []Response, error) {
	b := c.broker
	if c.call.IsRepeat {
		if in := b.inquiries.join(call.Key()); in != nil {
			return in, nil, nil
		}
	}
	earlier, found, err := once.Recall[asked](call)
	switch {
	case err != nil:
		return nil, nil, err
	case found && earlier.responses == nil:
		return nil, nil, errInquiryLost
	case found:
		return nil, earlier.responses, nil
	}
	recipients, err := choose()
	if err != nil {
		return nil, nil, err
	}
	if !call.HasID() {
		return b.send(q, c.Session, recipients), nil, nil
	}
	// No handler may see a request that the next leader would send again.
	call.Store(asked{}, 0)
	if err := b.store.Commit().Wait(); err != nil {
		return nil, nil, err
	}
	in := b.send(q, c.Session, recipients)
	b.inquiries.add(call.Key(), in)
	return in, nil, nil
}

// leaveInquiry follows a caller who has stopped waiting, and may send the call again.
func (b *Broker) leaveInquiry(call once.Call, in *inquiry) {
	if !call.HasID() {
		b.conclude(in)
		return
	}
	count := b.inquiries.leave(in)
	if int64(count) > 2*b.config.Limits.WaitingCalls { // more are kept than can be waited for
		b.dropInquiry(call.Key(), in)
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.keepInquiry(call.Key(), in)
}

// keepInquiry drops an inquiry whose call is not sent again in time. The caller holds b.mu.
func (b *Broker) keepInquiry(key string, in *inquiry) {
	if !b.closed.Load() {
		b.inTime(once.Retention, func() { b.dropInquiry(key, in) })
	}
}

func (b *Broker) dropInquiry(key string, in *inquiry) {
	if b.inquiries.removeIfUnwanted(key, in) {
		b.conclude(in)
	}
}

func (all *inquiries) add(key string, in *inquiry) {
	all.mu.Lock()
	defer all.mu.Unlock()
	if all.byCall == nil {
		all.byCall = make(map[string]*inquiry)
	}
	all.byCall[key] = in
}

// join returns nil if the call has no open inquiry.
func (all *inquiries) join(key string) *inquiry {
	all.mu.Lock()
	defer all.mu.Unlock()
	in := all.byCall[key]
	if in != nil {
		in.waiting++
	}
	return in
}

// leave returns the number of all inquiries.
func (all *inquiries) leave(in *inquiry) int {
	all.mu.Lock()
	defer all.mu.Unlock()
	in.waiting--
	return len(all.byCall)
}

func (all *inquiries) remove(key string, in *inquiry) {
	all.mu.Lock()
	defer all.mu.Unlock()
	if all.byCall[key] == in {
		delete(all.byCall, key)
	}
}

func (all *inquiries) removeIfUnwanted(key string, in *inquiry) bool {
	all.mu.Lock()
	defer all.mu.Unlock()
	if in.waiting > 0 {
		return false
	}
	if all.byCall[key] == in {
		delete(all.byCall, key)
	}
	return true
}
