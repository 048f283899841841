// Package web is the broker's HTTP port: it guards against foreign pages, keeps
// cookie sessions, and serves the console, the operator's endpoints and the
// protocols that run over HTTP.
package web

import (
	"context"
	"io/fs"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/protocol/channel"
	"github.com/xbroker/xbroker/protocol/web/forwarded"
	"github.com/xbroker/xbroker/protocol/websocket"
	"github.com/xbroker/xbroker/protocol/xmlrpc"
	"github.com/xbroker/xbroker/qos"
)

// Config holds the settings of the port. Begin with [DefaultConfig].
type Config struct {
	Channel channel.Config
	// MaxPolls bounds the polling connections.
	MaxPolls int64
	Sessions SessionConfig
	// AllowOrigins lists the origins, besides the broker's own, whose pages may call, or "*".
	AllowOrigins []string
	// AllowHosts lists the names by which a broker without passwords may be called,
	// besides addresses, localhost and the machine's own, or "*".
	AllowHosts         []string
	Metrics, Profiling Access
	// Proxies are the reverse proxies whose word on a client is believed.
	Proxies forwarded.Proxies
	// Client has the JavaScript client's files.
	Client fs.FS
}

// Access says who may use an endpoint.
type Access string

// The kinds of access.
const (
	Open  Access = "open"
	Admin Access = "admin"
	Off   Access = "off"
)

// DefaultConfig returns the standard settings.
func DefaultConfig() Config {
	return Config{
		Channel: channel.DefaultConfig(), MaxPolls: 100_000, Metrics: Open, Profiling: Off,
		Sessions: SessionConfig{CookieName: "id", CookiePath: "/", IdleTimeout: 30 * time.Minute, AbsoluteTimeout: 9 * time.Hour, Max: 1000},
	}
}

func (c *Config) base() string { return strings.TrimSuffix(c.Sessions.CookiePath, "/") }

// ConsolePath returns where the console is: under the cookie's path.
func (c *Config) ConsolePath() string { return c.base() + "/" }

// Handler serves the port.
type Handler struct {
	broker   *broker.Broker
	config   Config
	entrance *entrance
	guard    guard
	sessions *sessions
	rpc      *xmlrpc.Handler
	sockets  *websocket.Server
	gets     *http.ServeMux
}

// NewHandler returns a handler, which must be shut down.
func NewHandler(b *broker.Broker, config Config) *Handler {
	h := &Handler{
		broker: b, config: config, guard: newGuard(config, b.ChecksPasswords()), sessions: newSessions(b, config.Sessions),
		rpc: &xmlrpc.Handler{
			Broker: b, MaxRequestBytes: config.Channel.MaxMessageBytes,
			WriteTimeout: config.Channel.NetworkTimeout, Intake: config.Channel.Intake,
		},
		sockets:  websocket.NewServer(b, config.Channel, config.MaxPolls),
		gets:     http.NewServeMux(),
		entrance: newEntrance(config.Proxies, b.Logger()),
	}
	h.sessions.adopt(b.TakeVisitors())
	h.routeOperations()
	h.routeVisitors("")
	if base := config.base(); base != "" {
		h.routeVisitors(base)
		h.gets.Handle("GET /{$}", http.RedirectHandler(config.ConsolePath(), http.StatusFound))
	}
	h.gets.HandleFunc("GET "+config.ConsolePath()+"{$}", serveConsole)
	h.gets.HandleFunc("GET /", func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, "There is no such page. The console is at "+config.ConsolePath()+", and XML-RPC takes a POST on any path.", http.StatusNotFound)
	})
	return h
}

func (h *Handler) routeVisitors(base string) {
	h.gets.HandleFunc("GET "+base+"/ws", func(w http.ResponseWriter, r *http.Request) {
		h.sockets.Upgrade(w, r, visitorOf(r))
	})
	h.gets.HandleFunc("GET "+base+"/session", func(w http.ResponseWriter, r *http.Request) { h.describe(w, visitorOf(r)) })
	h.gets.Handle("GET "+base+"/console/", files(base, consoleFiles))
	h.gets.Handle("GET "+base+"/xbroker.js", files(base, h.config.Client))
}

type post func(*Handler, http.ResponseWriter, *http.Request)

// posts see to the cookie themselves.
// The requests of a polling connection, like the frames of a WebSocket, leave it alone.
var posts = map[string]post{
	"/login":        (*Handler).login,
	"/logout":       (*Handler).logout,
	"/poll/open":    func(h *Handler, w http.ResponseWriter, r *http.Request) { h.sockets.OpenPoll(w, r, h.visit(w, r)) },
	"/poll/send":    func(h *Handler, w http.ResponseWriter, r *http.Request) { h.sockets.SendPoll(w, r) },
	"/poll/receive": func(h *Handler, w http.ResponseWriter, r *http.Request) { h.sockets.ReceivePoll(w, r) },
}

// postAt returns the route of a POST at the root or under the cookie's path, or nil.
func (c *Config) postAt(path string) post {
	if route := posts[path]; route != nil {
		return route
	}
	return posts[strings.TrimPrefix(path, c.base())]
}

// isCall reports whether a request is XML-RPC, which has each POST without a route.
func (c *Config) isCall(r *http.Request) bool {
	return r.Method == http.MethodPost && c.postAt(r.URL.Path) == nil
}

// isPoll reports whether a request belongs to a polling connection that is open already.
func (c *Config) isPoll(r *http.Request) bool {
	isOfPoll := strings.HasSuffix(r.URL.Path, "/poll/send") || strings.HasSuffix(r.URL.Path, "/poll/receive")
	return isOfPoll && r.Method == http.MethodPost && !c.isCall(r)
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	h.entrance.resolve(r)
	if err := h.serve(w, r); err != nil {
		h.config.refuse(w, r, err)
	}
}

var errLeaving = qos.ErrNoConnection.Errorf("the cluster's leader is going; the call may have taken effect")

// serve answers a request, unless it is left to the cluster's next leader. Then it returns an error.
func (h *Handler) serve(w http.ResponseWriter, r *http.Request) error {
	if h.broker.Lease() == 0 || h.config.isPoll(r) { // which carries the news of a hand-over
		return h.route(w, r)
	}
	if !h.broker.Enter() {
		return errLeaving
	}
	exit := sync.OnceFunc(h.broker.Exit)
	defer exit()
	return h.route(w, r.WithContext(broker.WithWaitNotice(r.Context(), exit)))
}

func (h *Handler) route(w http.ResponseWriter, r *http.Request) error {
	switch {
	case !h.guard.admit(w, r):
	case h.config.isCall(r):
		h.meet(w, r)
		return h.rpc.Serve(w, r)
	case r.Method == http.MethodPost:
		protect(w.Header())
		h.config.postAt(r.URL.Path)(h, w, r)
	default:
		protect(w.Header())
		h.gets.ServeHTTP(w, h.withVisitor(w, r))
	}
	return nil
}

// refuse answers in the way that the request's sender understands.
func (c *Config) refuse(w http.ResponseWriter, r *http.Request, cause error) {
	if c.isCall(r) {
		xmlrpc.Refuse(w, cause)
	} else {
		refuse(w, cause)
	}
}

// HandOver follows that of the broker, and tells the clients of lasting connections to go on at the next leader, until ctx ends.
func (h *Handler) HandOver(ctx context.Context) { h.sockets.HandOver(ctx) }

// Shutdown closes the lasting connections, until ctx ends, and stops the sessions' timers.
func (h *Handler) Shutdown(ctx context.Context) {
	h.sockets.Shutdown(ctx)
	h.sessions.stop()
}
