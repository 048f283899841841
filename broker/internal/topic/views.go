package topic

import (
	"github.com/xbroker/xbroker/broker/internal/work"
	"github.com/xbroker/xbroker/callback"
	"github.com/xbroker/xbroker/qos"
)

// PublishViews publishes an event of the broker that each subscription sees in its own way.
//
// The function view gets the client properties of a subscription's QoS. It returns a stamped message that is not
// persistent, or nil to pass the subscription over. It runs under the locks of the registry and the topic.
func (r *Registry) PublishViews(event *qos.Message, view func(qos.Properties) *qos.Message) error {
	// A private publish without recipients only configures the topic, and leaves nothing to commit.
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
		r.Memory.Spend(int64(entry.Size) + updateOverhead)
		b.send(entry, &b.route)
	}
	return nil
}
