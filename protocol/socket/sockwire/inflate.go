package sockwire

import (
	"bufio"
	"errors"
	"io"
	"slices"
)

// inflater decodes deflate (RFC 1951) and never asks for a bit beyond the block
// that it is in. The Java client's partial flush needs that: compress/flate
// holds output back until a sync flush, and klauspost/compress reads ten bits
// ahead, of which the client may have sent only three. Either would deadlock.
type inflater struct {
	in       *bufio.Reader
	bits     uint
	bitCount int
	err      error

	// out has the window that matches refer to, and from next on what is unread.
	out  []byte
	next int
	// literals is nil between blocks.
	literals, distances *prefixCode
	final               bool
}

const (
	windowBytes  = 32 << 10
	endOfBlock   = 256
	maxCodeBits  = 15
	longestMatch = 258
)

var errDeflate = errors.New("the peer's zlib stream is damaged")

func (z *inflater) Read(p []byte) (int, error) {
	for z.next == len(z.out) && z.err == nil {
		if excess := len(z.out) - windowBytes; excess > windowBytes {
			z.out = slices.Delete(z.out, 0, excess)
			z.next = windowBytes
		}
		if z.literals != nil {
			z.decodeSome()
		} else {
			z.beginBlock()
		}
	}
	if z.err != nil {
		return 0, z.err
	}
	n := copy(p, z.out[z.next:])
	z.next += n
	return n, nil
}

func (z *inflater) fail(err error) {
	if z.err == nil {
		z.err = err
	}
}

// take returns the next n bits, or zeros after an error.
func (z *inflater) take(n int) int {
	for ; z.bitCount < n; z.bitCount += 8 {
		if z.err != nil {
			return 0
		}
		c, err := z.in.ReadByte()
		z.bits, z.err = z.bits|uint(c)<<z.bitCount, err
	}
	value := int(z.bits & (1<<n - 1))
	z.bits, z.bitCount = z.bits>>n, z.bitCount-n
	return value
}

func (z *inflater) beginBlock() {
	if z.final {
		z.fail(io.EOF)
		return
	}
	switch z.final = z.take(1) == 1; z.take(2) {
	case 0:
		z.take(z.bitCount)
		size := z.take(16)
		if z.take(16) != size^0xffff || z.err != nil {
			z.fail(errDeflate)
			return
		}
		z.out = append(z.out, make([]byte, size)...)
		_, z.err = io.ReadFull(z.in, z.out[z.next:])
	case 1:
		z.literals, z.distances = fixedLiterals, fixedDistances
	case 2:
		z.readCodes()
	default:
		z.fail(errDeflate)
	}
}

// readCodes reads the two codes of a dynamic block, whose lengths are coded in turn.
func (z *inflater) readCodes() {
	literals, distances, listed := 257+z.take(5), 1+z.take(5), 4+z.take(4)
	lengths := make([]int, 19)
	for _, symbol := range []int{16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15}[:listed] {
		lengths[symbol] = z.take(3)
	}
	code := newPrefixCode(lengths)
	for lengths = nil; len(lengths) < literals+distances && z.err == nil; {
		switch symbol := z.decode(code); {
		case symbol < 16:
			lengths = append(lengths, symbol)
		case symbol == 17:
			lengths = append(lengths, make([]int, 3+z.take(3))...)
		case symbol == 18:
			lengths = append(lengths, make([]int, 11+z.take(7))...)
		case len(lengths) > 0:
			lengths = append(lengths, slices.Repeat(lengths[len(lengths)-1:], 3+z.take(2))...)
		default:
			z.fail(errDeflate)
		}
	}
	if len(lengths) != literals+distances {
		z.fail(errDeflate)
		return
	}
	z.literals, z.distances = newPrefixCode(lengths[:literals]), newPrefixCode(lengths[literals:])
}

// decodeSome stops at the end of the block, or after a window's worth.
func (z *inflater) decodeSome() {
	for z.err == nil && len(z.out)-z.next < windowBytes {
		switch symbol := z.decode(z.literals); {
		case symbol < endOfBlock:
			z.out = append(z.out, byte(symbol))
		case symbol == endOfBlock:
			z.literals = nil
			return
		default:
			z.copyMatch(symbol - endOfBlock - 1)
		}
	}
}

// widen expands a symbol whose ranges double in width after each group.
func (z *inflater) widen(symbol, group int) int {
	if symbol < 2*group {
		return symbol
	}
	extra := symbol/group - 1
	return (group+symbol%group)<<extra + z.take(extra)
}

func (z *inflater) copyMatch(lengthSymbol int) {
	const lastLength, lastDistance = 28, 29
	length := longestMatch
	if lengthSymbol < lastLength {
		length = 3 + z.widen(lengthSymbol, 4)
	}
	distanceSymbol := z.decode(z.distances)
	from := len(z.out) - 1 - z.widen(distanceSymbol, 2)
	if lengthSymbol > lastLength || distanceSymbol > lastDistance || from < 0 {
		z.fail(errDeflate)
		return
	}
	for end := len(z.out) + length; len(z.out) < end; { // a match may overlap its own output
		z.out = append(z.out, z.out[from:min(len(z.out), from+end-len(z.out))]...)
	}
}

// prefixCode is a canonical Huffman code: the symbols of each code length, in order.
type prefixCode [maxCodeBits + 1][]uint16

func newPrefixCode(lengths []int) *prefixCode {
	code := new(prefixCode)
	for symbol, length := range lengths {
		code[length] = append(code[length], uint16(symbol))
	}
	return code
}

var (
	fixedLiterals = newPrefixCode(slices.Concat(
		slices.Repeat([]int{8}, 144), slices.Repeat([]int{9}, 112), slices.Repeat([]int{7}, 24), slices.Repeat([]int{8}, 8)))
	fixedDistances = newPrefixCode(slices.Repeat([]int{5}, 32))
)

func (z *inflater) decode(code *prefixCode) int {
	// rank is the place of the bits so far among the codes of their length.
	rank := 0
	for _, symbols := range code[1:] {
		if rank = rank<<1 | z.take(1); rank < len(symbols) {
			return int(symbols[rank])
		}
		rank -= len(symbols)
	}
	z.fail(errDeflate)
	return 0
}
