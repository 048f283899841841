package main

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync/atomic"
)

// The loads here first fill the broker with sessions, topics, subscriptions or a backlog, and then measure.

func idleSessions(s *server) (result sample, err error) {
	sessions := s.scaled(5000)
	before := residentBytes(s.pid)
	for i := range sessions {
		c, err := s.connect("idle" + strconv.Itoa(i))
		if err != nil {
			return result, err
		}
		if err := c.subscribe("topic.idle"+strconv.Itoa(i), oneway); err != nil {
			return result, err
		}
	}
	result[memory] = (residentBytes(s.pid) - before) / float64(sessions)
	return result, nil
}

func (s *server) connectSocket(name, more string) (*socketClient, error) {
	c, err := s.dial(s.address)
	if err != nil {
		return nil, err
	}
	return loginSocket(c, connectQoS(name, more))
}

// pipeline makes n requests, many at a time.
func (s *socketClient) pipeline(n int, request func(i int)) error {
	const depth = 500
	for first := 0; first < n; first += depth {
		count := min(depth, n-first)
		for i := range count {
			request(first + i)
		}
		if err := s.flush(); err != nil {
			return err
		}
		for range count {
			if err := s.confirmed(); err != nil {
				return err
			}
		}
	}
	return nil
}

// subscribeMany spreads subscriptions over sessions of 1,000 each, and returns the last.
func (s *server) subscribeMany(name string, n int, key func(i int) string) (c *socketClient, err error) {
	const perSession = 1000
	const roomyQueue = "<queue maxEntries='1000000' maxBytes='1000000000'><callback type='SOCKET'/></queue>"
	for first := 0; first < n; first += perSession {
		c, err = s.connectSocket(name+strconv.Itoa(first), roomyQueue)
		if err != nil {
			return nil, err
		}
		subscribe := func(i int) { c.request("subscribe", key(first+i), "<qos><updateOneway/></qos>") }
		if err := c.pipeline(min(perSession, n-first), subscribe); err != nil {
			return nil, err
		}
	}
	return c, nil
}

func itemQuery(i int) string {
	return "<key queryType='XPATH'>//key/item[@id='" + strconv.Itoa(i) + "']</key>"
}

// newTopics creates a topic with each publish, which one of 1,000 queries selects.
func newTopics(s *server) (sample, error) {
	const queries = 1000
	subscriber, err := s.subscribeMany("subscriber", queries, itemQuery)
	if err != nil {
		return sample{}, err
	}
	var published atomic.Int64
	total := make(chan int64, 1)
	complete := make(chan error, 1)
	go func() { complete <- countUpdates(subscriber, total) }()
	vary := func(_ string, m *message) {
		n := int(published.Add(1))
		m.topic = "topic." + strconv.Itoa(n)
		m.tags = "<item id='" + strconv.Itoa(n%queries) + "'/>"
	}
	result, err := s.publishing(acknowledged, vary)
	total <- published.Load() + 1
	if err != nil {
		return result, err
	}
	// An empty message marks the end.
	c, err := s.connect("closer")
	if err != nil {
		return result, err
	}
	last := new(message)
	vary("", last)
	c.publish(last)
	if err := c.flush(); err != nil {
		return result, err
	}
	return result, <-complete
}

// countUpdates receives up to and with an empty message, and compares their number with the total.
func countUpdates(r receiver, total <-chan int64) error {
	for received := int64(1); ; received++ {
		content, err := r.receive()
		if err != nil {
			return err
		}
		if len(content) > 0 {
			continue
		}
		if want := <-total; received != want {
			return fmt.Errorf("%d of %d updates have come", received, want)
		}
		return nil
	}
}

// amongSessions logs in and out beside standing XML-RPC sessions.
func amongSessions(size int) load {
	return func(s *server) (sample, error) {
		c, err := s.dialRPC()
		if err != nil {
			return sample{}, err
		}
		for i := range s.scaled(size) {
			if _, err := c.login(connectCall("standing"+strconv.Itoa(i), "")); err != nil {
				return sample{}, err
			}
		}
		return rpcLogins(s)
	}
}

// amongTopics publishes on random ones of the standing topics.
func amongTopics(size int) load {
	return func(s *server) (sample, error) {
		c, err := s.connectSocket("creator", "")
		if err != nil {
			return sample{}, err
		}
		topics := s.scaled(size)
		m := &message{content: make([]byte, contentBytes), delivery: acknowledged}
		err = c.pipeline(topics, func(i int) {
			m.topic = "topic." + strconv.Itoa(i)
			c.publish(m)
		})
		if err != nil {
			return sample{}, err
		}
		return s.publishing(acknowledged, func(_ string, m *message) { m.topic = "topic." + strconv.Itoa(rand.N(topics)) })
	}
}

// amongSubscriptions subscribes to a new topic, publishes on it and erases it,
// beside standing subscriptions of which half are XPath.
func amongSubscriptions(size int) load {
	return func(s *server) (sample, error) {
		half := s.scaled(size / 2)
		if _, err := s.subscribeMany("xpath", half, itemQuery); err != nil {
			return sample{}, err
		}
		exactQuery := func(i int) string { return "<key oid='standing" + strconv.Itoa(i) + "'/>" }
		if _, err := s.subscribeMany("exact", half, exactQuery); err != nil {
			return sample{}, err
		}
		return s.closedLoop(func(name string) (operation, error) {
			c, err := s.connectSocket(name, "<callback type='SOCKET'/>")
			key := "<key oid='" + name + "'/>"
			m := &message{topic: name, content: make([]byte, contentBytes), tags: "<item id='none'/>"}
			return func() error {
				const options = "<qos><updateOneway/><notify>false</notify></qos>"
				if _, err := c.call("subscribe", key, options); err != nil {
					return err
				}
				c.publish(m)
				if err := c.flush(); err != nil {
					return err
				}
				if _, err := expect(c, 0, contentBytes); err != nil {
					return err
				}
				_, err := c.call("erase", key, "<qos/>")
				return err
			}, err
		})
	}
}

// behindBacklog adds durable messages to the queue of a subscriber who is away.
func behindBacklog(size int) load {
	return func(s *server) (sample, error) {
		const pausedQueue = "<persistent/><queue maxEntries='100000000' maxBytes='100000000000'>" +
			"<callback type='SOCKET' dispatcherActive='false'/></queue>"
		c, err := s.connectSocket("away/1", pausedQueue)
		if err != nil {
			return sample{}, err
		}
		if err := c.subscribe(flowTopic, durable); err != nil {
			return sample{}, err
		}
		m := &message{topic: flowTopic, content: make([]byte, contentBytes), delivery: durable}
		if err := c.pipeline(s.scaled(size), func(int) { c.publish(m) }); err != nil {
			return sample{}, err
		}
		var published atomic.Int64
		result, err := s.publishing(durable, func(_ string, m *message) {
			m.topic = flowTopic
			published.Add(1)
		})
		if err != nil {
			return result, err
		}
		answer, err := c.call("get", "<key oid='__cmd:client/away/1/?cbQueueNumMsgs'/>", "<qos/>")
		if err != nil {
			return result, err
		}
		want := strconv.Itoa(s.scaled(size) + int(published.Load()))
		if !strings.HasSuffix(string(answer), "\x00"+want) {
			return result, fmt.Errorf("the queue does not hold %s messages: %q", want, answer)
		}
		return result, nil
	}
}
