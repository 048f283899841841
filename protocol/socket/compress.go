package socket

import (
	"net"

	"github.com/xbroker/xbroker/protocol"
	"github.com/xbroker/xbroker/protocol/socket/sockwire"
)

// Compression is the layer of a SOCKET listener. It packs and unpacks the bytes of each connection.
type Compression struct {
	Type sockwire.Compression
	// MinBytes is the smallest block that [sockwire.ZlibBlocks] packs.
	MinBytes int
}

// Declare implements [protocol.Layer].
func (c *Compression) Declare(p protocol.Properties) {
	types := []string{string(sockwire.Uncompressed), string(sockwire.ZlibStream), string(sockwire.ZlibBlocks)}
	p.Choice("compress/type", (*string)(&c.Type), types, "zlib:stream or zlib, as the clients have it")
	p.Size("compress/minSize", &c.MinBytes, 0, "the smallest block that zlib packs")
}

// Wrap implements [protocol.Layer].
func (c *Compression) Wrap(conn net.Conn) net.Conn { return c.Type.Wrap(conn, c.MinBytes) }

// LogAttrs implements [protocol.Layer].
func (c *Compression) LogAttrs() []any {
	if c.Type == sockwire.Uncompressed {
		return nil
	}
	return []any{"compression", c.Type}
}
