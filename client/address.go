package client

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"

	"github.com/xbroker/xbroker/protocol/socket/sockwire"
	"github.com/xbroker/xbroker/qos"
)

// ErrBadURL reports a URL that names no broker.
var ErrBadURL = errors.New("a broker's URL is like socket://host:7607 or http://host:8080")

// address is a parsed URL.
type address struct {
	// url has no credentials, so that errors can quote it.
	url              *url.URL
	credentials      *qos.Credentials
	isSocket, secure bool
	compression      sockwire.Compression
}

func parseAddress(text string) (address, error) {
	u, err := url.Parse(text)
	if err != nil || u.Hostname() == "" {
		return address{}, ErrBadURL
	}
	a := address{url: u, secure: u.Scheme == "sockets" || u.Scheme == "https", compression: sockwire.Compression(u.Query().Get("compress"))}
	if u.User != nil {
		password, _ := u.User.Password()
		a.credentials, u.User = &qos.Credentials{User: u.User.Username(), Password: password}, nil
	}
	switch u.Scheme {
	case "socket", "sockets":
		a.isSocket, u.Host = true, net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "7607"))
	case "http", "https":
	default:
		return a, fmt.Errorf("%w, not %s", ErrBadURL, u)
	}
	if c := a.compression; c != sockwire.Uncompressed && (!a.isSocket || c != sockwire.ZlibStream && c != sockwire.ZlibBlocks) {
		return a, fmt.Errorf("%w, and only SOCKET takes compress=zlib:stream or compress=zlib", ErrBadURL)
	}
	return a, nil
}

// unreachable wraps a failure of the network.
func (a address) unreachable(cause error) error {
	return fmt.Errorf("%w: %s: %w", qos.ErrNoConnection, a.url, cause)
}
