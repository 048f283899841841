package sockwire

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"slices"
	"sync"

	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/zlib"

	"github.com/xbroker/xbroker/protocol/stream"
)

// Compression is how a connection's bytes are packed. Both ends must be set alike.
type Compression string

// The kinds of compression.
const (
	Uncompressed Compression = ""
	ZlibStream   Compression = "zlib:stream"
	ZlibBlocks   Compression = "zlib"
)

// Wrap returns conn with compression. ZlibBlocks leaves blocks below minSize plain.
func (c Compression) Wrap(conn net.Conn, minSize int) net.Conn {
	switch c {
	case ZlibStream:
		return &zlibStream{wrapper: wrapper{conn}}
	case ZlibBlocks:
		return &zlibBlocks{wrapper: wrapper{conn}, minSize: minSize}
	default:
		return conn
	}
}

type wrapper struct{ net.Conn }

func (w wrapper) CloseWrite() error { return stream.CloseWrite(w.Conn) }

// send writes the packed form of n bytes.
func (w wrapper) send(packed []byte, n int) (int, error) {
	if _, err := w.Write(packed); err != nil {
		return 0, err
	}
	return n, nil
}

// zlibStream is one endless zlib stream in each direction.
type zlibStream struct {
	wrapper
	inflater *inflater
	// recent is the end of what was written, and all that is kept between writes.
	recent []byte
}

const recentBytes = 2 << 10

func (z *zlibStream) Read(p []byte) (int, error) {
	if z.inflater == nil {
		var header [2]byte
		if _, err := io.ReadFull(z.Conn, header[:]); err != nil {
			return 0, err
		} else if header[0]&0x0f != 8 || binary.BigEndian.Uint16(header[:])%31 != 0 {
			return 0, errors.New("the peer does not send a zlib stream")
		}
		z.inflater = &inflater{in: bufio.NewReader(z.Conn)}
	}
	return z.inflater.Read(p)
}

func (z *zlibStream) Write(p []byte) (int, error) {
	var packed bytes.Buffer
	if z.recent == nil {
		packed.WriteString("\x78\x9c")
	}
	if err := flate.StatelessDeflate(&packed, p, false, z.recent); err != nil {
		return 0, err
	}
	z.recent = append(z.recent, p[max(len(p)-recentBytes, 0):]...)
	z.recent = slices.Delete(z.recent, 0, max(len(z.recent)-recentBytes, 0))
	return z.send(packed.Bytes(), len(p))
}

// zlibBlocks cuts the bytes into blocks that are plain or packed each by itself.
type zlibBlocks struct {
	wrapper
	minSize int
	unread  []byte
}

// The Java client rejects a block of maxBlock bytes, though it writes such.
const maxBlock = 20_000

var errBlock = errors.New("the peer does not send zlib blocks")

func (z *zlibBlocks) Read(p []byte) (n int, err error) {
	for len(z.unread) == 0 {
		if z.unread, err = z.readBlock(); err != nil {
			return 0, err
		}
	}
	n = copy(p, z.unread)
	z.unread = z.unread[n:]
	return n, nil
}

func (z *zlibBlocks) readBlock() ([]byte, error) {
	var header struct {
		Packed byte
		Size   uint32
	}
	if err := binary.Read(z.Conn, binary.BigEndian, &header); err != nil {
		return nil, err
	} else if header.Packed > 1 || header.Size > maxBlock {
		return nil, errBlock
	}
	source := io.Reader(z.Conn)
	if header.Packed == 1 {
		var size uint32
		if err := binary.Read(z.Conn, binary.BigEndian, &size); err != nil || size > maxBlock {
			return nil, errors.Join(errBlock, err)
		}
		packed := make([]byte, size)
		_, err := io.ReadFull(z.Conn, packed)
		if err == nil {
			source, err = zlib.NewReader(bytes.NewReader(packed))
		}
		if err != nil {
			return nil, err
		}
	}
	block := make([]byte, header.Size)
	if _, err := io.ReadFull(source, block); err != nil {
		return nil, err
	}
	return block, nil
}

var deflaters = sync.Pool{New: func() any { return zlib.NewWriter(nil) }}

func (z *zlibBlocks) Write(p []byte) (int, error) {
	var out []byte
	for block := range slices.Chunk(p, maxBlock-1) {
		size := binary.BigEndian.AppendUint32(nil, uint32(len(block)))
		if packed := z.pack(block); len(packed) < len(block) {
			out = append(binary.BigEndian.AppendUint32(append(append(out, 1), size...), uint32(len(packed))), packed...)
		} else {
			out = append(append(append(out, 0), size...), block...)
		}
	}
	return z.send(out, len(p))
}

func (z *zlibBlocks) pack(block []byte) []byte {
	if len(block) < z.minSize {
		return block
	}
	var packed bytes.Buffer
	deflater := deflaters.Get().(*zlib.Writer)
	defer deflaters.Put(deflater)
	deflater.Reset(&packed)
	_, _ = deflater.Write(block) // writing to memory does not fail
	_ = deflater.Close()
	return packed.Bytes()
}
