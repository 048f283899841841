package main

import (
	"errors"
	"slices"
	"strconv"
	"sync"
	"time"
)

// callers is the number of clients that each await one answer at a time.
const callers = 16

// operation makes one round trip, or a few that belong together.
type operation func() error

// closedLoop has each caller repeat its operation for the warm-up, and then for the measured time.
func (s *server) closedLoop(prepare func(name string) (operation, error)) (sample, error) {
	operations := make([]operation, callers)
	for i := range operations {
		var err error
		operations[i], err = prepare("caller" + strconv.Itoa(i))
		if err != nil {
			return sample{}, err
		}
	}
	if _, err := repeat(operations, s.warmUp()); err != nil {
		return sample{}, err
	}
	m := s.startMeter()
	latencies, err := repeat(operations, s.Time)
	return m.stop(len(latencies), latencies), err
}

// repeat runs each operation in a loop of its own for a time, and returns all latencies.
func repeat(operations []operation, d time.Duration) ([]time.Duration, error) {
	latencies := make([][]time.Duration, len(operations))
	errs := make([]error, len(operations))
	var running sync.WaitGroup
	for i, operate := range operations {
		running.Go(func() {
			start := time.Now()
			for last := time.Duration(0); last < d && errs[i] == nil; {
				errs[i] = operate()
				now := time.Since(start)
				latencies[i] = append(latencies[i], now-last)
				last = now
			}
		})
	}
	running.Wait()
	return slices.Concat(latencies...), errors.Join(errs...)
}

// confirm sends a publish, and waits for its answer.
func confirm(c client) error {
	if err := c.flush(); err != nil {
		return err
	}
	return c.confirmed()
}

// publishing has each caller publish a message again and again, after vary has changed it.
func (s *server) publishing(d delivery, vary func(name string, m *message)) (sample, error) {
	return s.closedLoop(func(name string) (operation, error) {
		c, err := s.connect(name)
		m := &message{topic: "topic." + name, content: make([]byte, contentBytes), delivery: d}
		return func() error {
			vary(name, m)
			c.publish(m)
			return confirm(c)
		}, err
	})
}

func publishes(d delivery) load {
	return func(s *server) (sample, error) { return s.publishing(d, func(string, *message) {}) }
}

// posting has each caller repeat one XML-RPC call.
func (s *server) posting(prepare func(c *rpcClient, name string) (call string, err error)) (sample, error) {
	return s.closedLoop(func(name string) (operation, error) {
		c, err := s.dialRPC()
		if err != nil {
			return nil, err
		}
		call, err := prepare(c, name)
		return func() error {
			_, err := c.post(call)
			return err
		}, err
	})
}

func rpcPublishes(s *server) (sample, error) {
	return s.posting(func(c *rpcClient, name string) (string, error) {
		secret, err := c.login(connectCall(name, ""))
		return publishCall(secret, "topic."+name), err
	})
}

func emptyCalls(s *server) (sample, error) {
	return s.posting(func(_ *rpcClient, name string) (string, error) { return publishCall("secret", "topic."+name), nil })
}

func rpcLogins(s *server) (sample, error) {
	return s.closedLoop(func(name string) (operation, error) {
		c, err := s.dialRPC()
		connect := connectCall(name, "<session timeout='3600000' maxSessions='20' clearSessions='false'/>")
		return func() error {
			secret, err := c.login(connect)
			if err != nil {
				return err
			}
			_, err = c.post(rpcCall("authenticate.disconnect", secret, "<qos/>"))
			return err
		}, err
	})
}
