package websocket

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"net/http"

	"github.com/coder/websocket"

	"github.com/xbroker/xbroker/broker"
)

// Upgrade turns a request into a WebSocket.
func (s *Server) Upgrade(w http.ResponseWriter, r *http.Request, visitor Visitor) {
	taken := &hijacker{ResponseWriter: w}
	ws, err := websocket.Accept(taken, r, &websocket.AcceptOptions{InsecureSkipVerify: true}) // of the origin, which the caller checks
	if err != nil {
		return // Accept has answered
	}
	ws.SetReadLimit(-1) // the connection has its own
	s.open(&socket{Conn: taken.conn, ws: ws}, r, broker.OverWebSocket, visitor)
}

// hijacker keeps the connection that the upgrade takes, for its deadlines.
type hijacker struct {
	http.ResponseWriter
	conn net.Conn
}

func (h *hijacker) Hijack() (_ net.Conn, buffers *bufio.ReadWriter, err error) {
	h.conn, buffers, err = http.NewResponseController(h.ResponseWriter).Hijack()
	return withoutEOF{h.conn}, buffers, err
}

// withoutEOF is needed since the library takes the end of a connection within a message for the message's end.
type withoutEOF struct{ net.Conn }

func (c withoutEOF) Read(dst []byte) (int, error) {
	n, err := c.Conn.Read(dst)
	if errors.Is(err, io.EOF) {
		err = net.ErrClosed
	}
	return n, err
}

// socket is a WebSocket as a carrier. Closing it closes the connection below, which never waits.
type socket struct {
	net.Conn
	ws *websocket.Conn
	// unfinished is the message whose line has been written in part.
	unfinished io.WriteCloser
}

func (s *socket) next() (io.Reader, error) {
	_, reader, err := s.ws.Reader(context.Background())
	if websocket.CloseStatus(err) != -1 {
		err = io.EOF
	}
	return reader, err
}

func (s *socket) Write(lines []byte) (int, error) {
	for line := range bytes.Lines(lines) {
		if err := s.writeLine(bytes.CutSuffix(line, []byte("\n"))); err != nil {
			return 0, err
		}
	}
	return len(lines), nil
}

func (s *socket) writeLine(text []byte, ends bool) (err error) {
	if s.unfinished == nil && ends {
		return s.ws.Write(context.Background(), websocket.MessageText, text)
	} else if s.unfinished == nil {
		if s.unfinished, err = s.ws.Writer(context.Background(), websocket.MessageText); err != nil {
			return err
		}
	}
	if _, err = s.unfinished.Write(text); err == nil && ends {
		err, s.unfinished = s.unfinished.Close(), nil
	}
	return err
}

func (s *socket) CloseWrite() error { return s.ws.Close(websocket.StatusNormalClosure, "") }
