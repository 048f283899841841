package broker

import (
	"context"
	"strconv"
	"strings"

	"github.com/xbroker/xbroker/broker/internal/once"
	"github.com/xbroker/xbroker/broker/internal/topic"
	"github.com/xbroker/xbroker/qos"
)

// bouncePrefix marks the properties of a subscribe that its answer repeats.
const bouncePrefix = "_bounce:"

// Subscribe adds a subscription. Its initial update may be delivered before this returns.
func (s *Session) Subscribe(query qos.Query, options qos.Subscribe) (qos.Answer, error) {
	return s.For(Call{}).Subscribe(query, options)
}

// Subscribe is [Session.Subscribe], once.
func (c Caller) Subscribe(query qos.Query, options qos.Subscribe) (qos.Answer, error) {
	s := c.Session
	if err := s.begin(); err != nil {
		return qos.Answer{}, err
	}
	if err := s.admitSubscription(query, options); err != nil {
		return qos.Answer{}, err
	}
	answer, stored, err := changeOnce(c, func() (qos.Answer, bool, error) { return s.subscribe(query, options) })
	if err == nil {
		s.collectReplayed()
	}
	s.broker.outbox.catchUp()
	if err != nil {
		return qos.Answer{}, err
	}
	for _, p := range options.Properties {
		if name, bounces := strings.CutPrefix(p.Name, bouncePrefix); bounces {
			p.Name = name
			answer.Properties = append(answer.Properties, p)
		}
	}
	return answer, s.broker.commit(stored).Wait()
}

// subscribe adds a subscription that has been admitted.
func (s *Session) subscribe(query qos.Query, options qos.Subscribe) (answer qos.Answer, stored bool, err error) {
	b, answer := s.broker, qos.Answer{To: qos.Subscribed}
	choice, err := listenersChoice(query, options.Properties)
	if err != nil {
		return answer, false, err
	}
	var opening []*qos.Message
	switch {
	case query == qos.Query{}:
		return answer, false, qos.ErrIllegalArgument.Errorf("the key of a subscribe needs an oid or a query")
	case isCommand(query):
		answer.SubscriptionID = qos.SubscriptionPrefix + strconv.FormatInt(b.clock.Next(), 10)
		return answer, false, nil // nothing is ever published there
	case query == qos.Query{Text: qos.SessionsOID} && options.InitialUpdate:
		b.mu.Lock()
		defer b.mu.Unlock()
		if opening, err = s.openedEvents(choice); err != nil {
			return answer, false, err
		}
	}
	done, err := b.topics.Subscribe(s.subscriber, query, options, opening, func() { stored = options.Persistent && s.makePersistent() })
	if answer.SubscriptionID = done.ID; done.Existed {
		answer.State = qos.State{ID: qos.StateWarning, Info: "the session has this subscription already"}
	}
	return answer, stored || done.Stored, err
}

// admitSubscription refuses one that the session or the broker cannot serve.
func (s *Session) admitSubscription(query qos.Query, options qos.Subscribe) error {
	b := s.broker
	if err := s.requireCallback(); err != nil {
		return err
	}
	if err := b.admitDurable(options.Persistent); err != nil {
		return err
	}
	if b.topics.Has(s.subscriber, options.ID) { // taking that one over needs no room, so a consumer can always come back
		return nil
	}
	if options.Persistent {
		err := b.admitConsumerToDisk()
		if err != nil && !b.topics.IsWorkQueue(query.Text) { // a worker makes room
			return err
		}
	}
	return b.admitWork(workCost)
}

// makePersistent reports whether the session was not.
func (s *Session) makePersistent() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.settings.Persistent {
		return false
	}
	s.settings.Persistent = true
	s.save()
	return true
}

func isCommand(query qos.Query) bool {
	return query.Type == qos.Exact && strings.HasPrefix(query.Text, qos.CommandPrefix)
}

// UnSubscribe ends the subscriptions that an id, an oid or a query names, with
// one answer for each.
func (s *Session) UnSubscribe(query qos.Query, options qos.UnSubscribe) ([]qos.Answer, error) {
	return s.For(Call{}).UnSubscribe(query, options)
}

// UnSubscribe is [Session.UnSubscribe], once.
func (c Caller) UnSubscribe(query qos.Query, options qos.UnSubscribe) ([]qos.Answer, error) {
	s := c.Session
	if err := s.begin(); err != nil {
		return nil, err
	}
	ids, stored, err := changeOnce(c, func() ([]string, bool, error) { return s.unSubscribe(query) })
	if options.DropQueued && len(ids) > 0 {
		s.queue.Withdraw(s.broker.topics.Ended(s.subscriber, ids))
		sessionOwner{s}.Idle() // mail and work may wait for the room
	}
	s.broker.outbox.catchUp()
	if err != nil {
		return nil, err
	}
	answers := make([]qos.Answer, len(ids))
	for i, id := range ids {
		answers[i] = qos.Answer{To: qos.UnSubscribed, SubscriptionID: id}
	}
	return answers, s.broker.commit(stored).Wait()
}

func (s *Session) unSubscribe(query qos.Query) (ids []string, stored bool, err error) {
	ids, stored, err = s.broker.topics.UnSubscribe(s.subscriber, query)
	return ids, s.stored.Load() && s.broker.mustCommitRemoval(stored, len(ids)), err
}

// Erase ends the topics that a query selects, with one answer for each.
func (s *Session) Erase(query qos.Query, options qos.Erase) ([]qos.Answer, error) {
	return s.For(Call{}).Erase(query, options)
}

// Erase is [Session.Erase], once.
func (c Caller) Erase(query qos.Query, options qos.Erase) ([]qos.Answer, error) {
	s := c.Session
	if err := s.begin(); err != nil {
		return nil, err
	}
	done, err := c.eraseOnce(query, options)
	s.broker.outbox.catchUp()
	if err != nil {
		return nil, err
	}
	answers := make([]qos.Answer, len(done.OIDs))
	for i, oid := range done.OIDs {
		answers[i] = qos.Answer{To: qos.Erased, OID: oid}
	}
	return answers, s.broker.commit(s.broker.mustCommitRemoval(done.Stored, len(answers))).Wait()
}

// eraseOnce may take several commits. If a leader is lost between them, the repeat erases the rest.
func (c Caller) eraseOnce(query qos.Query, options qos.Erase) (topic.Erased, error) {
	call := c.beginCall()
	defer call.End()
	done, found, err := once.Recall[topic.Erased](call)
	if found || err != nil {
		return done, err
	}
	done, err = c.broker.topics.Erase(c.subscriber, query, options)
	if err == nil {
		call.Store(done, 0)
	}
	return done, err
}

// Get returns messages from the topics that a query selects, or runs a command.
// Only a queue query waits, until ctx ends at the latest.
func (s *Session) Get(ctx context.Context, query qos.Query, options qos.Get) ([]qos.Update, error) {
	return s.For(Call{}).Get(ctx, query, options)
}

// Get is [Session.Get]. A query that consumes does so once.
func (c Caller) Get(ctx context.Context, query qos.Query, options qos.Get) ([]qos.Update, error) {
	s := c.Session
	if err := s.begin(); err != nil || query == (qos.Query{Text: qos.RefreshOID}) {
		return nil, err
	}
	b := s.broker
	defer b.outbox.catchUp()
	s.gets.Add(1)
	if isCommand(query) {
		defer s.collectWaitingMail()
		return c.ask(ctx, query.Text, options)
	}
	return b.topics.Get(s.subscriber.Identity(), query, options.Selection, b.resultLimit())
}
