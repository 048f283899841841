package cluster

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"

	"github.com/nats-io/nats.go"
)

// connectToNATS starts the embedded server, or waits for an existing one.
func (n *Node) connectToNATS(ctx context.Context) (err error) {
	c := n.config
	options := []nats.Option{
		nats.Name("xbroker " + c.Node), nats.MaxReconnects(-1), nats.ReconnectWait(c.heartbeatInterval()),
		nats.PingInterval(c.Lease), nats.IgnoreAuthErrorAbort(), nats.ErrorHandler(n.logNATSError),
		nats.ReconnectBufSize(-1), // what cannot be sent now must not arrive later
	}
	if c.isEmbedded() {
		n.server, n.conn, err = embed(c, options, n.log)
		return err
	}
	if c.Listen != "" || len(c.Peers) > 0 {
		return errors.New("cluster.nats.url excludes cluster.listen and cluster.peers")
	}
	options = append(options, nats.Token(c.Secret))
	if c.CredentialsFile != "" {
		options = append(options, nats.UserCredentials(c.CredentialsFile))
	}
	if c.TLS != nil {
		options = append(options, nats.Secure(c.TLS))
	}
	n.conn, err = n.awaitNATS(ctx, options)
	return err
}

// awaitNATS tries until a server answers. It gives up at once on a wrong password or certificate.
func (n *Node) awaitNATS(ctx context.Context, options []nats.Option) (*nats.Conn, error) {
	for {
		conn, err := nats.Connect(n.config.URL, options...)
		if err == nil {
			return conn, nil
		}
		if _, isMalformed := errors.AsType[*url.Error](err); isMalformed {
			return nil, errors.New("cluster.nats.url: it is not a URL") // the error would quote any password
		}
		if !isOutOfReach(err) {
			return nil, fmt.Errorf("cluster.nats.url: %w", err)
		}
		n.waitFor(fmt.Errorf("no server of cluster.nats.url answers: %w", err))
		if !pause(ctx, n.config.reportInterval()) {
			return nil, ctx.Err()
		}
	}
}

// isOutOfReach reports whether a connection has failed for want of a server.
func isOutOfReach(err error) bool {
	if failure, isNetwork := errors.AsType[*net.OpError](err); isNetwork {
		isTLSAlert := failure.Op == "remote error" || failure.Op == "local error"
		return !isTLSAlert
	}
	_, isUnresolved := errors.AsType[*net.DNSError](err)
	return isUnresolved || errors.Is(err, nats.ErrNoServers) || errors.Is(err, nats.ErrTimeout) || errors.Is(err, io.EOF)
}

func (n *Node) logNATSError(_ *nats.Conn, from *nats.Subscription, err error) {
	isOfTail := from != nil && from.Subject == n.config.tailSubject("*")
	if isOfTail && errors.Is(err, nats.ErrSlowConsumer) {
		return // a follower that falls behind reads the log instead
	}
	n.log.Warn("NATS reports an error", "error", err)
}
