//go:build !unix

package stream

import (
	"errors"
	"net"
)

// Outside Unix every connection takes the general path.
type (
	rawWriter struct{}
	rawReader struct{}
)

func (*rawWriter) init(Conn)           {}
func (*rawWriter) tryWrite([]byte) int { return 0 }

func (*rawReader) init(net.Conn, *Input) {}
func (*rawReader) isUsable() bool        { return false }
func (*rawReader) fill() error           { return errors.ErrUnsupported }
