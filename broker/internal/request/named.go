package request

import (
	"maps"
	"sync"
)

// namedRequests has the open requests of named calls, by the calls' keys. Such a request
// outlasts its caller's connection, so that the call's repeat can wait for the same responses.
type namedRequests struct {
	mu     sync.Mutex
	byCall map[string]*sentRequest
}

func (all *namedRequests) add(key string, r *sentRequest) {
	all.mu.Lock()
	defer all.mu.Unlock()
	if all.byCall == nil {
		all.byCall = make(map[string]*sentRequest)
	}
	all.byCall[key] = r
}

// join counts one more sending that waits for a call's request. It returns nil if the call has none open.
func (all *namedRequests) join(key string) *sentRequest {
	all.mu.Lock()
	defer all.mu.Unlock()
	r := all.byCall[key]
	if r != nil {
		r.waiting++
	}
	return r
}

// leave undoes join, and returns the number of all requests.
func (all *namedRequests) leave(r *sentRequest) int {
	all.mu.Lock()
	defer all.mu.Unlock()
	r.waiting--
	return len(all.byCall)
}

func (all *namedRequests) remove(key string, r *sentRequest) {
	all.mu.Lock()
	defer all.mu.Unlock()
	if all.byCall[key] == r {
		delete(all.byCall, key)
	}
}

// removeIfUnwanted reports false if a sending waits for the request.
func (all *namedRequests) removeIfUnwanted(key string, r *sentRequest) bool {
	all.mu.Lock()
	defer all.mu.Unlock()
	if r.waiting > 0 {
		return false
	}
	if all.byCall[key] == r {
		delete(all.byCall, key)
	}
	return true
}

func (all *namedRequests) snapshot() map[string]*sentRequest {
	all.mu.Lock()
	defer all.mu.Unlock()
	return maps.Clone(all.byCall)
}
