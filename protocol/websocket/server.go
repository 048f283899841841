// Package websocket serves a broker in JSON messages, over a WebSocket or, where
// none can be opened, over HTTP long polling.
package websocket

import (
	"context"
	"io"
	"net/http"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/channel"
	"github.com/xbroker/xbroker/protocol/stream"
)

// Visitor is the HTTP session of the request that has opened a connection.
type Visitor interface {
	// Pass returns nil unless the visitor is logged in.
	Pass() *broker.Pass
	// Refresh notes activity.
	Refresh()
}

// Server serves both kinds of connection. Its caller has checked a request's origin.
type Server struct {
	broker *broker.Broker
	config channel.Config
	hub    *channel.Hub
	polls  polls
}

// NewServer returns a server with room for so many polling connections.
func NewServer(b *broker.Broker, config channel.Config, maxPolls int64) *Server {
	return &Server{broker: b, config: config, hub: channel.NewHub(b, config, codec{}), polls: polls{limit: maxPolls, open: make(map[string]*poll)}}
}

// Shutdown sends what is pending and closes all connections, until ctx ends.
func (s *Server) Shutdown(ctx context.Context) { s.hub.Shutdown(ctx) }

// HandOver follows that of the broker, and tells the clients to go on at the next leader, until ctx ends.
func (s *Server) HandOver(ctx context.Context) { s.hub.HandOver(ctx) }

// carrier takes messages both ways. What is written to it are lines, one for each message.
type carrier interface {
	stream.Conn
	SetReadDeadline(time.Time) error
	// next waits for the start of a message, and returns what reads it.
	next() (io.Reader, error)
}

func (s *Server) open(c carrier, r *http.Request, route broker.Route, visitor Visitor) {
	s.hub.Open(c, func(l *channel.Line) channel.Reader {
		return &connection{Line: l, server: s, carrier: c, peer: r.RemoteAddr, route: route, visitor: visitor, opened: time.Now()}
	})
}
