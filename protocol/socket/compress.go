package socket

import (
	"net"

	"github.com/xbroker/xbroker/protocol/socket/sockwire"
)

// Compressed returns a listener whose connections pack and unpack their bytes.
// With [sockwire.ZlibBlocks], blocks below minBytes stay plain.
func Compressed(listener net.Listener, compression sockwire.Compression, minBytes int) net.Listener {
	return compressedListener{listener, compression, minBytes}
}

type compressedListener struct {
	net.Listener
	compression sockwire.Compression
	minBytes    int
}

func (l compressedListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return l.compression.Wrap(conn, l.minBytes), nil
}
