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
	in *bufio.Reader
	// bits has bitCount bits that are read and not yet taken.
	bits     uint
	bitCount int
	// err is the first failure. Bits are zero after it, so that the steps of decoding need no checks.
	err error

	// out has the window that matches refer to, and from next on what is unread.
	out  []byte
	next int
	// literals and distances are the codes of the present block. literals is nil between blocks.
	literals, distances *prefixCode
	// final is set from the start of the stream's last block.
	final bool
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
	for z.bitCount < n {
		if z.err != nil {
			return 0
		}
		var c byte
		c, z.err = z.in.ReadByte()
		z.bits |= uint(c) << z.bitCount
		z.bitCount += 8
	}
	value := int(z.bits & (1<<n - 1))
	z.bits >>= n
	z.bitCount -= n
	return value
}

func (z *inflater) beginBlock() {
	const stored, fixed, dynamic = 0, 1, 2
	if z.final {
		z.fail(io.EOF)
		return
	}
	z.final = z.take(1) == 1
	switch z.take(2) {
	case stored:
		z.readStored()
	case fixed:
		z.literals = fixedLiterals
		z.distances = fixedDistances
	case dynamic:
		z.readCodes()
	default:
		z.fail(errDeflate)
	}
}

// readStored reads a whole block that is not packed.
func (z *inflater) readStored() {
	z.take(z.bitCount) // it starts at the next byte
	size := z.take(16)
	complement := z.take(16)
	if z.err != nil || complement != size^0xffff {
		z.fail(errDeflate)
		return
	}
	z.out = append(z.out, make([]byte, size)...)
	_, z.err = io.ReadFull(z.in, z.out[z.next:])
}

// readCodes reads the two codes of a dynamic block. A code is given by the lengths of its symbols.
func (z *inflater) readCodes() {
	literals := 257 + z.take(5)
	distances := 1 + z.take(5)
	lengthCode := z.readLengthCode()
	lengths := z.readLengths(lengthCode, literals+distances)
	if len(lengths) != literals+distances {
		z.fail(errDeflate)
		return
	}
	z.literals = newPrefixCode(lengths[:literals])
	z.distances = newPrefixCode(lengths[literals:])
}

// lengthOrder is the order in which a dynamic block lists the symbols of its length code.
var lengthOrder = []int{16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15}

// readLengthCode reads the code in which those lengths are written.
func (z *inflater) readLengthCode() *prefixCode {
	listed := 4 + z.take(4)
	lengths := make([]int, len(lengthOrder))
	for _, symbol := range lengthOrder[:listed] {
		lengths[symbol] = z.take(3)
	}
	return newPrefixCode(lengths)
}

// readLengths reads count lengths. From a damaged stream it may return more or fewer.
func (z *inflater) readLengths(code *prefixCode, count int) []int {
	const repeatLast, fewZeros, manyZeros = 16, 17, 18
	var lengths []int
	for len(lengths) < count && z.err == nil {
		symbol := z.decode(code)
		switch {
		case symbol < repeatLast:
			lengths = append(lengths, symbol)
		case symbol == repeatLast && len(lengths) > 0:
			last := lengths[len(lengths)-1:]
			lengths = append(lengths, slices.Repeat(last, 3+z.take(2))...)
		case symbol == fewZeros:
			lengths = append(lengths, make([]int, 3+z.take(3))...)
		case symbol == manyZeros:
			lengths = append(lengths, make([]int, 11+z.take(7))...)
		default:
			z.fail(errDeflate)
		}
	}
	return lengths
}

// decodeSome decodes up to the end of the block, or a window's worth.
func (z *inflater) decodeSome() {
	for z.err == nil && len(z.out)-z.next < windowBytes {
		symbol := z.decode(z.literals)
		switch {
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

// widen returns the length or distance that a symbol and its extra bits stand for, counted from the least.
// Symbols come in groups. Those of the first two have no extra bits, and each later group has one more.
func (z *inflater) widen(symbol, group int) int {
	if symbol < 2*group {
		return symbol
	}
	extra := symbol/group - 1
	return (group+symbol%group)<<extra + z.take(extra)
}

// copyMatch repeats earlier output.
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
	for length > 0 { // a match may overlap its own output
		n := min(length, len(z.out)-from)
		z.out = append(z.out, z.out[from:from+n]...)
		length -= n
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

// The codes of a fixed block.
var (
	fixedLiterals = newPrefixCode(slices.Concat(
		slices.Repeat([]int{8}, 144),
		slices.Repeat([]int{9}, 112),
		slices.Repeat([]int{7}, 24),
		slices.Repeat([]int{8}, 8),
	))
	fixedDistances = newPrefixCode(slices.Repeat([]int{5}, 32))
)

// decode reads one symbol, bit by bit.
func (z *inflater) decode(code *prefixCode) int {
	// rank is the place of the bits so far among the codes of their length.
	rank := 0
	for _, symbols := range code[1:] {
		rank = rank<<1 | z.take(1)
		if rank < len(symbols) {
			return int(symbols[rank])
		}
		rank -= len(symbols)
	}
	z.fail(errDeflate)
	return 0
}
