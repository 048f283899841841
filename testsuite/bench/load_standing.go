package main

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync/atomic"
)

// The loads here run beside things that stand in the broker.

func idleSessions(s *server) (result sample, err error) {
	sessions, before := s.scaled(5000), residentBytes(s.pid)
	for i := range sessions {
		c, err := s.connect("idle" + strconv.Itoa(i))
		if err == nil {
			err = c.subscribe("topic.idle"+strconv.Itoa(i), oneway)
		}
		if err != nil {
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
		err := s.flush()
		for ; count > 0 && err == nil; count-- {
			err = s.confirmed()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// subscribeMany spreads subscriptions over sessions of 1,000 each, and returns the last.
func (s *server) subscribeMany(name string, n int, key func(i int) string) (c *socketClient, err error) {
	const perSession = 1000
	for first := 0; first < n && err == nil; first += perSession {
		if c, err = s.connectSocket(name+strconv.Itoa(first), "<queue maxEntries='1000000' maxBytes='1000000000'><callback type='SOCKET'/></queue>"); err == nil {
			err = c.pipeline(min(perSession, n-first), func(i int) { c.request("subscribe", key(first+i), "<qos><updateOneway/></qos>") })
		}
	}
	return c, err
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
	total, complete := make(chan int64, 1), make(chan error, 1)
	go func() {
		var received, want int64
		for received++; ; received++ {
			content, err := subscriber.receive()
			if err == nil && len(content) > 0 {
				continue
			} else if want = <-total; err == nil && received != want {
				err = fmt.Errorf("%d of %d updates have come", received, want)
			}
			complete <- err
			return
		}
	}()
	vary := func(_ string, m *message) {
		n := int(published.Add(1))
		m.topic, m.tags = "topic."+strconv.Itoa(n), "<item id='"+strconv.Itoa(n%queries)+"'/>"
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

// amongSessions logs in and out beside standing XML-RPC sessions.
func amongSessions(size int) load {
	return func(s *server) (sample, error) {
		c, err := s.dialRPC()
		for i := 0; i < s.scaled(size) && err == nil; i++ {
			_, err = c.login(connectCall("standing"+strconv.Itoa(i), ""))
		}
		if err != nil {
			return sample{}, err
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
		topics, m := s.scaled(size), &message{content: make([]byte, contentBytes), delivery: acknowledged}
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
		if _, err := s.subscribeMany("exact", half, func(i int) string { return "<key oid='standing" + strconv.Itoa(i) + "'/>" }); err != nil {
			return sample{}, err
		}
		return s.closedLoop(func(name string) (operation, error) {
			c, err := s.connectSocket(name, "<callback type='SOCKET'/>")
			key, m := "<key oid='"+name+"'/>", &message{topic: name, content: make([]byte, contentBytes), tags: "<item id='none'/>"}
			return func() error {
				if _, err := c.call("subscribe", key, "<qos><updateOneway/><notify>false</notify></qos>"); err != nil {
					return err
				}
				c.publish(m)
				if err := c.flush(); err != nil {
					return err
				} else if _, err := expect(c, 0, contentBytes); err != nil {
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
		c, err := s.connectSocket("away/1", "<persistent/><queue maxEntries='100000000' maxBytes='100000000000'><callback type='SOCKET' dispatcherActive='false'/></queue>")
		if err == nil {
			err = c.subscribe(flowTopic, durable)
		}
		m := &message{topic: flowTopic, content: make([]byte, contentBytes), delivery: durable}
		if err == nil {
			err = c.pipeline(s.scaled(size), func(int) { c.publish(m) })
		}
		if err != nil {
			return sample{}, err
		}
		var published atomic.Int64
		result, err := s.publishing(durable, func(_ string, m *message) { m.topic = flowTopic; published.Add(1) })
		if err != nil {
			return result, err
		}
		answer, err := c.call("get", "<key oid='__cmd:client/away/1/?cbQueueNumMsgs'/>", "<qos/>")
		if want := strconv.Itoa(s.scaled(size) + int(published.Load())); err == nil && !strings.HasSuffix(string(answer), "\x00"+want) {
			err = fmt.Errorf("the queue does not hold %s messages: %q", want, answer)
		}
		return result, err
	}
}
