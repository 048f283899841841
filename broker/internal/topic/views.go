package topic

import (
	"slices"

	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// PublishViews publishes an event of the broker that each subscription sees in its own way. View gets the client
// properties of a SubscribeQos, and returns a stamped message that is not persistent, or nil to pass it over.
// It runs under the locks of the registry and the topic.
func (r *Registry) PublishViews(event *qos.Message, view func(qos.Properties) *qos.Message) error {
	// This only configures the topic, and leaves nothing to commit.
	if err := r.Publish(new(work.Unit), &Publication{Message: event, Private: true}); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	t := r.live(event.Key.OID)
	if t == nil {
		return nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, b := range t.bindings {
		m := view(b.options.Properties)
		if m == nil || !b.wants(m) {
			continue
		}
		entry := callback.NewEntry(m)
		entry.Route = &b.route
		r.Memory.Spend(int64(entry.Size) + updateOverhead)
		t.enqueue(b.subscriber.queue.Put, b.subscriber.absolute, entry)
	}
	return nil
}

// adoptChoice gives a listener the choice of session properties that a repeated subscribe has.
func (s *subscription) adoptChoice(repeated qos.Properties) {
	if s.query != (qos.Query{Text: qos.SessionsOID}) {
		return
	}
	isChoice := func(p qos.Property) bool { return p.Name == qos.ChoiceProperty }
	properties := slices.DeleteFunc(slices.Clone(s.options.Properties), isChoice)
	if choice, isGiven := repeated.Find(qos.ChoiceProperty); isGiven {
		properties = append(properties, choice)
	}
	s.options.Properties = properties
}
