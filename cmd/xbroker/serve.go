package main

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/client/js"
	"github.com/xbroker/xbroker/cmd/internal/version"
	"github.com/xbroker/xbroker/cmd/xbroker/internal/config"
	"github.com/xbroker/xbroker/protocol/socket"
	"github.com/xbroker/xbroker/protocol/web"
	"github.com/xbroker/xbroker/protocol/xmlrpc"
	"github.com/xbroker/xbroker/qos"
)

const (
	// exitDelay lets the answer to an administrator's exit command arrive.
	exitDelay = 2 * time.Second
	// stopGrace is for answers that are still being written.
	stopGrace = 3 * time.Second
	// idleTimeout outlasts the Java client's heartbeat, and bounds forgotten connections.
	idleTimeout    = 10 * time.Minute
	maxHeaderBytes = 64 << 10
)

// server is one protocol's listener loop.
type server interface {
	Serve(net.Listener) error
	Shutdown(context.Context) error
	Close() error
}

// endpoint is a protocol that can be served.
type endpoint struct {
	settings func(*config.Settings) config.Listener
	// scheme is that of its URL without TLS.
	scheme       string
	newServer    func(*broker.Broker, *config.Settings) server
	listener     net.Listener
	certificates certificates
}

// serve runs the broker until ctx ends or an administrator says so, and returns the exit code.
func serve(ctx context.Context, settings *config.Settings, log *slog.Logger) (code int, err error) {
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	defer signal.Stop(hangUps)
	var endpoints []*endpoint
	for _, e := range []*endpoint{
		{settings: func(s *config.Settings) config.Listener { return s.XMLRPC }, scheme: "http", newServer: newHTTPServer},
		{settings: func(s *config.Settings) config.Listener { return s.Socket }, scheme: "socket", newServer: newSocketServer},
	} {
		if !e.settings(settings).Enabled {
			continue
		}
		// Clients that come early wait in the backlog until the stored state is back.
		if e.listener, err = e.listen(settings, log); err != nil {
			return 0, err
		}
		defer func() { _ = e.listener.Close() }() // closed already unless the start failed
		endpoints = append(endpoints, e)
	}
	exits := make(chan int, 1)
	b, err := openBroker(settings, log, exits)
	if err != nil {
		return 0, err
	}

	var servers []server
	var serving sync.WaitGroup
	failures := make(chan error, len(endpoints))
	for _, e := range endpoints {
		s := e.newServer(b, settings)
		servers = append(servers, s)
		serving.Go(func() { failures <- s.Serve(e.listener) })
		if log.Info("listening", "url", e.url()); e.scheme == "http" {
			log.Info("the console is at " + e.localURL() + settings.Web.ConsolePath())
		}
	}
	log.Info("xbroker is ready", "node", b.Node(), "store", settings.Broker.StoreFile, "version", version.String())

	for running := true; running; {
		running = false
		select {
		case <-hangUps:
			reload(b, endpoints, log)
			running = true
		case <-ctx.Done():
		case err = <-failures:
		case code = <-exits:
			select {
			case <-time.After(exitDelay):
			case <-ctx.Done():
			}
		}
	}
	// The broker goes first: that ends the calls which wait, and a closing
	// connection then ends no session.
	err = errors.Join(err, b.Close())
	stopServers(servers)
	serving.Wait()
	log.Info("xbroker has stopped")
	return code, err
}

func (e *endpoint) url() string {
	if e.certificates.Load() != nil {
		return e.scheme + "s://" + e.listener.Addr().String()
	}
	return e.scheme + "://" + e.listener.Addr().String()
}

// localURL is one that a browser on this machine can open.
func (e *endpoint) localURL() string {
	return strings.NewReplacer("//[::]:", "//localhost:", "//0.0.0.0:", "//localhost:").Replace(e.url())
}

func openBroker(settings *config.Settings, log *slog.Logger, exits chan<- int) (*broker.Broker, error) {
	c := settings.Broker
	dialer := &xmlrpc.Dialer{Policy: settings.CallbackPolicy, Reader: c.Reader, ResponseTimeout: settings.ResponseTimeout}
	c.Logger, c.Dialers = log, map[string]broker.Dialer{qos.CallbackXMLRPC: dialer.Link}
	c.Exit = func(code int) {
		select {
		case exits <- code:
		default:
		}
	}
	if c.Auth.PasswordFile == "" {
		log.Warn("there is no password file: anyone who reaches the broker may log in, from this machine as an administrator")
	}
	return broker.Open(c)
}

// httpServer also ends the connections that its handler has taken over.
type httpServer struct {
	*http.Server
	handler *web.Handler
}

func (s httpServer) Shutdown(ctx context.Context) error {
	s.handler.Shutdown(ctx)
	return s.Server.Shutdown(ctx)
}

func newHTTPServer(b *broker.Broker, settings *config.Settings) server {
	c := settings.Web
	c.Client = js.Files
	handler := web.NewHandler(b, c)
	return httpServer{handler: handler, Server: &http.Server{
		Handler: handler, ReadTimeout: c.Channel.NetworkTimeout, IdleTimeout: idleTimeout, MaxHeaderBytes: maxHeaderBytes,
		ErrorLog: slog.NewLogLogger(b.Logger().Handler(), slog.LevelInfo),
	}}
}

func newSocketServer(b *broker.Broker, settings *config.Settings) server {
	return socket.NewServer(b, settings.SocketProtocol)
}

func stopServers(servers []server) {
	ctx, cancel := context.WithTimeout(context.Background(), stopGrace)
	defer cancel()
	for _, s := range servers {
		if s.Shutdown(ctx) != nil {
			_ = s.Close() // the process is about to end
		}
	}
}
