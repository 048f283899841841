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

// wrapper is what both kinds of compression do with the connection below.
type wrapper struct{ net.Conn }

func (w wrapper) CloseWrite() error { return stream.CloseWrite(w.Conn) }

// send writes the packed form of n bytes, and returns what a Write of those bytes has to.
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

const (
	recentBytes = 2 << 10
	// zlibHeader says: deflate, with a window of 32 KiB.
	zlibHeader = "\x78\x9c"
)

func (z *zlibStream) Read(p []byte) (int, error) {
	if z.inflater == nil {
		if err := readZlibHeader(z.Conn); err != nil {
			return 0, err
		}
		z.inflater = &inflater{in: bufio.NewReader(z.Conn)}
	}
	return z.inflater.Read(p)
}

func readZlibHeader(r io.Reader) error {
	var header [2]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return err
	}
	isDeflate := header[0]&0x0f == 8
	passesCheck := binary.BigEndian.Uint16(header[:])%31 == 0
	if !isDeflate || !passesCheck {
		return errors.New("the peer does not send a zlib stream")
	}
	return nil
}

func (z *zlibStream) Write(p []byte) (int, error) {
	var packed bytes.Buffer
	if z.recent == nil {
		packed.WriteString(zlibHeader)
	}
	if err := flate.StatelessDeflate(&packed, p, false, z.recent); err != nil {
		return 0, err
	}
	z.recent = append(z.recent, p[max(len(p)-recentBytes, 0):]...)
	z.recent = slices.Delete(z.recent, 0, max(len(z.recent)-recentBytes, 0))
	return z.send(packed.Bytes(), len(p))
}

// zlibBlocks cuts the bytes into blocks, each of which is plain or packed by itself. A block starts with its kind
// and its plain size. A packed one goes on with its packed size.
type zlibBlocks struct {
	wrapper
	minSize int
	unread  []byte
}

// The kinds of block.
const (
	plainBlock  = 0
	packedBlock = 1
)

// maxBlock bounds a block that is read. Ours are smaller: the Java client writes blocks of this size, but rejects them.
const maxBlock = 20_000

var errBlock = errors.New("the peer does not send zlib blocks")

func (z *zlibBlocks) Read(p []byte) (int, error) {
	for len(z.unread) == 0 {
		block, err := z.readBlock()
		if err != nil {
			return 0, err
		}
		z.unread = block
	}
	n := copy(p, z.unread)
	z.unread = z.unread[n:]
	return n, nil
}

func (z *zlibBlocks) readBlock() ([]byte, error) {
	var header struct {
		Kind byte
		Size uint32
	}
	if err := binary.Read(z.Conn, binary.BigEndian, &header); err != nil {
		return nil, err
	}
	if header.Kind > packedBlock || header.Size > maxBlock {
		return nil, errBlock
	}
	if header.Kind == plainBlock {
		return readBytes(z.Conn, header.Size)
	}
	unpacker, err := z.readPacked()
	if err != nil {
		return nil, err
	}
	return readBytes(unpacker, header.Size)
}

// readPacked reads the rest of a packed block, and returns a reader of its plain bytes.
func (z *zlibBlocks) readPacked() (io.Reader, error) {
	var size uint32
	if err := binary.Read(z.Conn, binary.BigEndian, &size); err != nil {
		return nil, errors.Join(errBlock, err)
	}
	if size > maxBlock {
		return nil, errBlock
	}
	packed, err := readBytes(z.Conn, size)
	if err != nil {
		return nil, err
	}
	return zlib.NewReader(bytes.NewReader(packed))
}

func readBytes(r io.Reader, size uint32) ([]byte, error) {
	data := make([]byte, size)
	if _, err := io.ReadFull(r, data); err != nil {
		return nil, err
	}
	return data, nil
}

var deflaters = sync.Pool{New: func() any { return zlib.NewWriter(nil) }}

func (z *zlibBlocks) Write(p []byte) (int, error) {
	var out []byte
	for block := range slices.Chunk(p, maxBlock-1) {
		out = z.appendBlock(out, block)
	}
	return z.send(out, len(p))
}

// appendBlock appends a block in the shorter of its two forms.
func (z *zlibBlocks) appendBlock(dst, plain []byte) []byte {
	packed := z.pack(plain)
	if len(packed) >= len(plain) {
		dst = append(dst, plainBlock)
		dst = binary.BigEndian.AppendUint32(dst, uint32(len(plain)))
		return append(dst, plain...)
	}
	dst = append(dst, packedBlock)
	dst = binary.BigEndian.AppendUint32(dst, uint32(len(plain)))
	dst = binary.BigEndian.AppendUint32(dst, uint32(len(packed)))
	return append(dst, packed...)
}

// pack deflates a block. It returns a small one as it is.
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
