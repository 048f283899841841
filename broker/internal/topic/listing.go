package topic

import (
	"cmp"
	"slices"

	"github.com/xbroker/xbroker/qos"
)

// Listed is a subscription at one moment.
type Listed struct {
	ID      string
	Query   qos.Query
	Options qos.Subscribe
	// Topics has the keys of those that it receives at present, in no order.
	Topics []*qos.Key
}

// List returns a session's subscriptions, oldest first.
func (r *Registry) List(s *Subscriber) []Listed {
	r.mu.Lock()
	defer r.mu.Unlock()
	all := slices.SortedFunc(s.all, func(a, b *subscription) int { return cmp.Compare(a.created, b.created) })
	list := make([]Listed, len(all))
	for i, sub := range all {
		list[i] = Listed{ID: sub.id, Query: sub.query, Options: sub.options}
		list[i].Options.Filters = sub.filterSources
		for t, b := range sub.bindings.All() {
			if !b.denied {
				list[i].Topics = append(list[i].Topics, t.key())
			}
		}
	}
	return list
}
