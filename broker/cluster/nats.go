package cluster

import (
	"cmp"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"sync/atomic"

	"golang.org/x/time/rate"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

// routeUser goes with the secret of embedded servers.
const routeUser = "xbroker"

// connect returns a connection to NATS, and what ends it.
func connect(c Config, log *slog.Logger) (conn *nats.Conn, stop func(), err error) {
	options := []nats.Option{
		nats.Name("xbroker " + c.Node), nats.MaxReconnects(-1), nats.ReconnectWait(c.beat()), nats.PingInterval(c.Lease), nats.IgnoreAuthErrorAbort(),
		nats.ReconnectBufSize(-1), // what cannot be sent now must not arrive later
		nats.ErrorHandler(func(_ *nats.Conn, from *nats.Subscription, err error) {
			isBehind := from != nil && from.Subject == c.tailSubject("*") && errors.Is(err, nats.ErrSlowConsumer)
			if !isBehind { // such a follower reads the stream instead
				log.Warn("NATS reports an error", "error", err)
			}
		}),
	}
	if c.URL == "" {
		return embed(c, options, log)
	} else if c.Listen != "" || len(c.Peers) > 0 {
		return nil, nil, errors.New("cluster.nats.url excludes cluster.listen and cluster.peers")
	}
	if c.CredentialsFile != "" {
		options = append(options, nats.UserCredentials(c.CredentialsFile))
	}
	if c.TLS != nil {
		options = append(options, nats.Secure(c.TLS))
	}
	if conn, err = nats.Connect(c.URL, append(options, nats.Token(c.Secret))...); err != nil {
		if _, isMalformed := errors.AsType[*url.Error](err); isMalformed {
			err = errors.New("it is not a URL") // the error would quote any password
		}
		return nil, nil, fmt.Errorf("cluster.nats.url: %w", err)
	}
	return conn, conn.Close, nil
}

func embed(c Config, options []nats.Option, log *slog.Logger) (*nats.Conn, func(), error) {
	settings, err := serverOptions(c)
	if err != nil {
		return nil, nil, err
	}
	embedded, err := server.NewServer(settings)
	if err != nil {
		return nil, nil, fmt.Errorf("the embedded NATS server: %w", err)
	}
	logger := &serverLog{log: log, reports: rate.NewLimiter(rate.Every(reportInterval), 1)}
	embedded.SetLogger(logger, false, false)
	embedded.Start()
	stopServer := func() {
		embedded.Shutdown()
		embedded.WaitForShutdown()
	}
	for ready := false; !ready && logger.fatal.Load() == nil; {
		ready = embedded.ReadyForConnections(pollInterval)
	}
	var conn *nats.Conn
	if fatal := logger.fatal.Load(); fatal != nil {
		err = errors.New(*fatal)
	} else {
		conn, err = nats.Connect("", append(options, nats.InProcessServer(embedded), nats.Token(settings.Authorization))...)
	}
	if err != nil {
		stopServer()
		return nil, nil, fmt.Errorf("the embedded NATS server: %w", err)
	}
	return conn, func() { conn.Close(); stopServer() }, nil
}

func serverOptions(c Config) (*server.Options, error) {
	if c.Listen == "" || len(c.Peers) == 0 {
		return nil, errors.New("cluster.listen and cluster.peers need each other")
	}
	address, err := net.ResolveTCPAddr("tcp", c.Listen)
	switch {
	case err != nil || address.Port == 0:
		return nil, fmt.Errorf("cluster.listen is %q; it must be HOST:PORT", c.Listen)
	case c.TLS != nil && (c.TLS.RootCAs == nil || len(c.TLS.Certificates) == 0):
		return nil, errors.New("peers need both cluster.keyStore and cluster.trustStore")
	case !address.IP.IsLoopback() && c.Secret == "" && c.TLS == nil:
		return nil, fmt.Errorf("cluster.listen is %q, which other machines can reach: set cluster.secret, or cluster.keyStore and cluster.trustStore", c.Listen)
	}
	host, _, _ := net.SplitHostPort(c.Listen) // it has been resolved
	o := &server.Options{
		ServerName: c.Node, NoSigs: true, JetStream: true, StoreDir: c.Dir,
		// The server routes only if it has a port for clients too. Nobody else knows the token.
		Host: "127.0.0.1", Port: server.RANDOM_PORT, Authorization: rand.Text(),
		SyncAlways: true, // or JetStream would acknowledge minutes before it syncs
		Cluster:    server.ClusterOpts{Name: c.Name, Host: cmp.Or(host, "0.0.0.0"), Port: address.Port, Advertise: c.Advertise, NoAdvertise: true, PingInterval: c.Lease},
	}
	var user *url.Userinfo
	if c.Secret != "" {
		o.Cluster.Username, o.Cluster.Password, user = routeUser, c.Secret, url.UserPassword(routeUser, c.Secret)
	}
	if c.TLS != nil {
		o.Cluster.TLSConfig, o.Cluster.TLSTimeout = c.TLS.Clone(), c.Lease.Seconds()
		o.Cluster.TLSConfig.ClientAuth, o.Cluster.TLSConfig.ClientCAs = tls.RequireAndVerifyClientCert, c.TLS.RootCAs
	}
	for _, peer := range c.Peers {
		if _, _, err := net.SplitHostPort(peer); err != nil {
			return nil, fmt.Errorf("cluster.peers: %w", err)
		}
		o.Routes = append(o.Routes, &url.URL{Scheme: "nats-route", Host: peer, User: user})
	}
	return o, nil
}

// serverLog passes an embedded server's lines on. Its errors are warnings here, and its
// warnings details, since it makes many of both whenever a peer is away.
type serverLog struct {
	log     *slog.Logger
	fatal   atomic.Pointer[string]
	reports *rate.Limiter
}

func (l *serverLog) Noticef(format string, args ...any) {
	l.log.Debug("NATS", "says", fmt.Sprintf(format, args...))
}
func (l *serverLog) Warnf(format string, args ...any) { l.Noticef(format, args...) }
func (l *serverLog) Debugf(string, ...any)            {}
func (l *serverLog) Tracef(string, ...any)            {}

func (l *serverLog) Errorf(format string, args ...any) {
	if l.reports.Allow() {
		l.log.Warn("NATS", "says", fmt.Sprintf(format, args...))
	} else {
		l.Noticef(format, args...)
	}
}

func (l *serverLog) Fatalf(format string, args ...any) {
	l.fatal.CompareAndSwap(nil, new(fmt.Sprintf(format, args...)))
	l.log.Error("NATS", "says", fmt.Sprintf(format, args...))
}
