package client

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/xbroker/xbroker/qos"
)

// maxRunningHandlers bounds the requests that are worked on. More wait in the broker.
const maxRunningHandlers = 1024

// requests runs the request handlers of a session.
type requests struct {
	session *Session
	// running has an item for each request that is worked on.
	running chan struct{}

	mu       sync.Mutex
	handlers map[string]Handler
}

func (r *requests) init(s *Session) {
	r.session = s
	r.running = make(chan struct{}, maxRunningHandlers)
	r.handlers = s.config.handlers
}

// swap sets the handler of a path, or with nil removes it. It returns the one before.
func (r *requests) swap(path string, handler Handler) Handler {
	path = qos.CleanPath(path)
	r.mu.Lock()
	defer r.mu.Unlock()
	before := r.handlers[path]
	if handler == nil {
		delete(r.handlers, path)
	} else {
		r.handlers[path] = handler
	}
	return before
}

// find returns the handler of a path, or else that of the nearest path above it, or nil.
func (r *requests) find(path string) Handler {
	r.mu.Lock()
	defer r.mu.Unlock()
	if path == qos.AuthenticatePath { // passwords go only to a handler that has asked for them
		return r.handlers[path]
	}
	for prefix := range qos.Prefixes(path) {
		if handler := r.handlers[prefix]; handler != nil {
			return handler
		}
	}
	return nil
}

// serve starts the handler of a request. It waits only while too many run.
func (r *requests) serve(m Message) {
	select {
	case r.running <- struct{}{}:
	case <-r.session.life.Done():
		return
	}
	go func() {
		defer func() { <-r.running }()
		r.respond(m)
	}()
}

// respond runs the handler of a request, and sends its response or its failure.
func (r *requests) respond(m Message) {
	id := m.QoS.Properties.Value(qos.RequestIDProperty)
	content, err := r.handle(m)
	if err == nil {
		err = r.answer("request.respond", id, nonNil(content))
	}
	if err != nil {
		// This fails only with the session, of whose end the broker tells the sender.
		_ = r.answer("request.fail", id, err.Error())
	}
}

// answer sends an outcome, and again after a broken connection. The broker takes only the first that arrives.
// It gives up after a while, since the answer itself may be what breaks the connection.
func (r *requests) answer(method string, args ...any) error {
	s := r.session
	deadline := time.Now().Add(s.config.maxSilence())
	for {
		_, err := invoke[bool](s.life, s, method, args...)
		if time.Now().After(deadline) || !s.mayRetry(err) {
			return err
		}
		s.pause(retryPause)
	}
}

func (r *requests) handle(m Message) ([]byte, error) {
	path := m.QoS.Properties.Value(qos.PathProperty)
	handler := r.find(path)
	if handler == nil {
		return nil, fmt.Errorf("the session has no handler for %q", path)
	}
	ctx := r.session.life
	if lifeTime := m.QoS.LifeTime(); lifeTime > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, lifeTime)
		defer cancel()
	}
	return handler(ctx, Request{
		Path:       path,
		Content:    m.Content,
		Sender:     m.Sender,
		Properties: propertiesIn(m, qos.RequestIDProperty, qos.PathProperty),
	})
}

// withdraw stops offering the session as a handler of the program's paths.
func (r *requests) withdraw(ctx context.Context) {
	r.mu.Lock()
	paths := slices.Collect(maps.Keys(r.handlers))
	r.mu.Unlock()
	for _, path := range paths {
		_ = r.session.Unhandle(ctx, path) // it may only have been given to OnRequest
	}
}

// finish gives the running handlers a moment to answer, and starts no more.
// It does both by taking all places in running.
func (r *requests) finish(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, closeGrace)
	defer cancel()
	for range maxRunningHandlers {
		select {
		case r.running <- struct{}{}:
		case <-ctx.Done():
			return
		}
	}
}
